"""The client that follows ~/model."""

import json
import math

import pytest

pytest.importorskip("rclpy")

from documents import motor_document
from std_msgs.msg import String

from rls_ident.ros.client import ModelClient


def test_the_client_keeps_the_last_trusted_model_and_lets_it_age(ros):
    publisher = ros.publisher(String, "/arm/rls_ident/model", latched=True)

    def send(**more):
        publisher.publish(String(data=json.dumps(motor_document(**more))))

    send(gain=2.0, stamp=1.0)  # before the client exists
    news = []
    client = ModelClient(ros.node, "/arm/rls_ident", news.append)
    assert (client.model, client.age) == (None, math.inf)
    assert ros.wait(lambda: client.model).channel().gain == 2.0
    ros.wait(lambda: client.age > 0.2)

    send(gain=2.0, stamp=1.0, repeated=True)
    ros.wait(lambda: "repeated" in client.latest.to_dict())
    publisher.publish(String(data="{"))
    send(gain=9.0, stamp=2.0, trusted=False, reasons=["the plant has changed"])
    ros.wait(lambda: client.latest.reasons)
    assert client.model.channel().gain == 2.0
    assert client.age > 0.2

    send(gain=8.0, stamp=3.0)
    ros.wait(lambda: len(news) > 1)
    assert [model.channel().gain for model in news] == [2.0, 8.0]
    assert client.model is news[-1]
