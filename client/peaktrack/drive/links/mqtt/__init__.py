"""MQTT. A channel is TOPIC, TOPIC#json.path, or for writing TOPIC#{"a template": {value}}."""

from peaktrack._extras import require

require("paho.mqtt.client", "mqtt")

from peaktrack.drive.links.mqtt.link import MqttLink  # noqa: E402

__all__ = ["MqttLink"]
