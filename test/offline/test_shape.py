from nls_ros.offline.studies.shape import tiers_shape


def test_seven_real_robots_find_their_shape_with_no_anchors(tiers):
    found = tiers_shape(tiers / "static").data
    assert [own["share of the time"] for own in found.values()] == [1, 1]
    assert found["not calibrated"]["RMSE, m"] < 0.35
    assert found["per radio"]["RMSE, m"] < 0.13
    assert found["per radio"]["NEES"] < 2
