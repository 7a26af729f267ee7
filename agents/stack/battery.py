"""Leaving when the battery is empty."""

from d2demu.agents.protocol import Protocol


class BatteryWatch(Protocol, stable_id="BatteryWatch"):
    """Looks at the battery again at the first moment at which it could be empty."""

    def start(self) -> None:
        self.look()

    def look(self) -> None:
        if self.battery > 0:
            lifetime_s = self._host.port.sensors.least_lifetime_s(self._host)
            self.after(max(lifetime_s, self.network.latency_s), self.look)
        else:
            self.leave()
