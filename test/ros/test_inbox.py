from collections import Counter

from nls_ros.swarm.drops import by_text
from nls_ros.swarm.limits import MAX_MESSAGE_BYTES, MAX_QUEUE_BYTES, MAX_QUEUE_MESSAGES


def test_a_queue_is_bounded_in_messages_and_in_bytes(rig):
    from std_msgs.msg import String

    from nls_ros.ros.inputs.inbox import Inbox

    inbox = Inbox(rig.node, String, "/text", dropped := Counter())
    for size, room in (
        (MAX_MESSAGE_BYTES + 1, 0),
        (MAX_MESSAGE_BYTES, MAX_QUEUE_BYTES // MAX_MESSAGE_BYTES),
        (10, MAX_QUEUE_MESSAGES),
    ):
        before = inbox.received
        for _ in range(room + 1):
            inbox.subscription.callback(bytes(size))
        inbox.take(containing=b"nothing")
        assert inbox.received - before == room
    assert by_text(dropped) == {"message is too large": 1, "message is part of a flood": 2}
