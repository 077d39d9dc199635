# Like GTEC's
int16 anchor_id
int16 tag_id
int32 range
