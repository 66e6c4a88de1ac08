from peaktrack.drive.links.registry import make_link
from peaktrack.drive.signals import Channel
from peaktrack.drive.wiring import Wiring
from peaktrack_sim.devices.device import TableDevice
from peaktrack_sim.devices.modbus import ModbusDevice


def test_a_scan_learns_of_a_restart_that_only_a_sample_has_met():
    with ModbusDevice(TableDevice({"x": 1.0}, {"value": 2.0})) as server:
        wiring = Wiring({"plc": make_link(server.link_table()["url"], {})})
        x, value = (Channel("plc", server.channel(tag)) for tag in ("x", "value"))
        assert wiring.scan([x]).by_channel[x].value == 1
        server.stop()
        assert wiring.read([value]).by_channel[value].is_link_down
        server.start()
        assert wiring.scan([x]).by_channel[x].is_link_down
        assert wiring.scan([x]).by_channel[x].value == 1
        wiring.close()
