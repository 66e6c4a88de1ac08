"""A device that talks MQTT through a mosquitto of its own."""

import json
import math
import socket
import threading
from contextlib import ExitStack, suppress
from typing import Any

from peaktrack._extras import require
from peaktrack_sim.devices.daemon import Daemon
from peaktrack_sim.devices.device import LOOPBACK, Device, DeviceServer, Refused

_SECONDS_BETWEEN_LOOKS = 0.01


def start_broker(port: int, settings: str = "allow_anonymous true") -> Daemon:
    # Only root heeds `user`. It would otherwise become a user who cannot read our files.
    config = f"user root\nset_tcp_nodelay true\nlistener {port} {LOOPBACK}\n{settings}\n"
    return Daemon("mosquitto", config, ["-c", "config"], port)


class MqttDevice(DeviceServer):
    """Each new sample is retained at plant/TAG, and a bad one is null.

    MQTT gives a device no way to refuse a write, so a refused one is lost without a word.
    """

    def __init__(self, device: Device, port: int = 0) -> None:
        super().__init__(device, port)
        self._running = ExitStack()

    def start(self) -> None:
        paho = require("paho.mqtt.client", "mqtt")
        with ExitStack() as stack:
            broker = start_broker(self.port)
            stack.callback(broker.stop)
            client = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
            is_ready, is_stopping = threading.Event(), threading.Event()
            client.on_message, client.on_subscribe = self._take, lambda *_: is_ready.set()
            client.connect(LOOPBACK, self.port)
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.loop_start()
            stack.callback(client.disconnect)
            published: dict[str, str] = {}
            self._publish_news(client, published)
            # The broker answers in order, so it holds every sample once it has answered this.
            client.subscribe("plant/+/set")
            broker.wait_until(is_ready.is_set)

            def keep_publishing() -> None:
                while not is_stopping.wait(_SECONDS_BETWEEN_LOOKS):
                    self._publish_news(client, published)

            publisher = threading.Thread(target=keep_publishing, daemon=True)
            publisher.start()
            stack.callback(publisher.join)
            stack.callback(is_stopping.set)
            # The broker goes first, or it would be seen for a moment without its device.
            stack.callback(broker.stop)
            self._running = stack.pop_all()

    def stop(self) -> None:
        self._running.close()

    def link_table(self) -> dict[str, Any]:
        return {"url": f"mqtt://{LOOPBACK}:{self.port}", "time_path": "time"}

    def channel(self, tag: str) -> str:
        return f"plant/{tag}#value"

    def write_channel(self, tag: str) -> str:
        return f"plant/{tag}/set"

    def _publish_news(self, client: Any, published: dict[str, str]) -> None:
        for tag in (*self.device.writable, *self.device.readable):
            value, time, is_good = self.device.read(tag)
            shown = value if is_good and math.isfinite(value) else None
            if (payload := json.dumps({"value": shown, "time": time})) != published.get(tag):
                published[tag] = payload
                client.publish(f"plant/{tag}", payload, retain=True)

    def _take(self, client: Any, userdata: Any, message: Any) -> None:
        with suppress(Refused, ValueError):
            if (tag := message.topic.split("/")[1]) in self.device.writable:
                self.device.write(tag, float(message.payload))
