"""The `[alerts]` section of bope.toml."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from bope_batch.tomlfile import Section, did_you_mean


def _is_a_share(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{value:g} is not a share above 0 and below 1; 0.1 is 10%.")
    return value


Share = Annotated[float, AfterValidator(_is_a_share)]
Floor = Annotated[float, Field(ge=0)]
ChannelName = Annotated[str, Field(min_length=1, max_length=100)]


class PolicyAlerts(Section):
    """One policy's own thresholds and recipients. What it leaves out comes from `[alerts]`."""

    drop: Share | None = None
    floor: Floor | None = None
    notify: tuple[str, ...] | None = None


class AlertSettings(Section):
    """When to alert, and whom.

    Attributes:
        drop: The share by which a safe bound must fall below its recent level.
        floor: The lowest acceptable safe bound, per quote, in the verdict's basis.
        overdue_hours: How long after the last nightly run the next is overdue.
        channels: Apprise urls by name. `${VARIABLE}` in a url is read from the environment, and is
            url-encoded where it stands for a login, a password or a parameter's value.
        notify: The channels that hear of everything without a `notify` of its own; by default all.
            `[]` is nobody.
        policies: A policy's own `drop`, `floor` and `notify`, by its name.
    """

    drop: Share = 0.1
    floor: Floor | None = None
    overdue_hours: float = Field(default=30, gt=0, le=24 * 366)
    channels: dict[ChannelName, SecretStr] = Field(default_factory=dict)
    notify: tuple[str, ...] | None = None
    policies: dict[str, PolicyAlerts] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _recipients_are_channels(self) -> Self:
        for names in (self.notify, *(own.notify for own in self.policies.values())):
            for name in names or ():
                if name in self.channels:
                    continue
                if "://" in name:
                    raise ValueError("notify takes names. Put the url under [alerts.channels].")
                raise ValueError(
                    f"notify names {name!r}, which is not under [alerts.channels]."
                    + did_you_mean(name, self.channels)
                )
        return self

    def drop_for(self, policy: str) -> float:
        return self._own(policy).drop or self.drop

    def floor_for(self, policy: str) -> float | None:
        own = self._own(policy).floor
        return self.floor if own is None else own

    def recipients(self, policy: str | None) -> list[str]:
        """The channels for one policy's alerts, or for those about a whole run."""
        choices = (self._own(policy).notify, self.notify, tuple(self.channels))
        return list(dict.fromkeys(next(names for names in choices if names is not None)))

    def _own(self, policy: str | None) -> PolicyAlerts:
        return self.policies.get(policy or "") or PolicyAlerts()
