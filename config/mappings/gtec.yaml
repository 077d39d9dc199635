# GTEC's readers. Their ids are signed, so 0x9280 arrives as -28032; here it is 37504.
format: 1
sources:
  - kind: range
    types: [gtec_msgs/Ranging, gtec_msgs/UWBRanging]
    from_id: "{tag_id|tagId:uint16}"
    to_id: "{anchor_id|anchorId:uint16}"
    range: range
    length_unit: mm
