from tests.support.mqtt import mosquitto  # noqa: F401
