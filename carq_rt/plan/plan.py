"""The plan: everything a node needs to run, and its predicted performance."""

from __future__ import annotations

from typing import Annotated, Literal, NamedTuple

import msgspec

from carq_rt.errors import InputError, require_integer
from carq_rt.files.conversion import check_version, to_record
from carq_rt.files.disk import FilePath, read_document, write_text
from carq_rt.files.json_document import format_json, parse_json
from carq_rt.plan.policy import Policy, Share, Table
from carq_rt.record import Record, Within
from carq_rt.scenario.fading import NoFading
from carq_rt.scenario.scenario import VERSION_2_DEFAULTS, Scenario, version_2_keys

FORMAT, VERSION = "carq-rt-plan", 2

Retransmitter = Literal["relay", "source", "none"]
Csi = Literal["snr", "mode"]


class Prediction(Record, frozen=True, kw_only=True, omit_defaults=True):
    """The performance of the plan's final tables on the plan's scenario.

    Attributes
    ----------
    goodput
        Delivered bits over all airtime, in bits per symbol.
    spectral_efficiency
        The paper's eta, equation (2).
    plr
        Lost packets over packets offered, from every cause.
    mean_power
        All energy over all airtime, linear. The budget is 1.
    goodput_bound
        For ``optimal``, the most that any table on the planner's grid could reach.
    closed_loop
        The figures are those with feedback, because the tables alone cannot keep the limits.
    bler
        The share of first transmissions that fail, if that is the scenario's goal.
    """

    goodput: Annotated[float, Within(0, 100)]
    spectral_efficiency: Annotated[float, Within(0, 100)]
    plr: Share
    mean_power: Annotated[float, Within(0, 1e11)]
    goodput_bound: Annotated[float, Within(0, 1000)] | None = None
    closed_loop: bool = False
    bler: Share | None = None


class Plan(Record, frozen=True, kw_only=True):
    """Each node's tables, the scenario they were made for, and the prediction.

    Attributes
    ----------
    scheme
        The name of the scheme that made it.
    predicted
        `goodput`, `spectral_efficiency`, `plr` and `mean_power` on `scenario`.
    warnings
        Where the plan or its scheme should not be trusted, in words.
    target_per
        The error rate that first transmissions aim at, for schemes that have one.
    retransmitter, csi
        Who repeats a failed packet, and whether the SNR or only the mode is fed back.
    stale_backoff_db, max_report_age
        The back-off for each slot by which a report is older than planned, and the age past which a
        report is unusable.
    source, relay, other_relays
        Each node's policy. Relays beyond those listed follow the first one's.

    Examples
    --------
    >>> import carq_rt
    >>> plan = carq_rt.make_plan(carq_rt.Scenario(snr_db=10), scheme="paper")
    >>> round(plan.predicted.spectral_efficiency, 3)
    1.911
    """

    scheme: str
    predicted: Prediction
    warnings: tuple[str, ...] = ()
    target_per: Share | None = None
    retransmitter: Retransmitter
    csi: Csi
    stale_backoff_db: Annotated[float, Within(0, 100)]
    max_report_age: Annotated[int, Within(0, 1 << 30)]
    scenario: Scenario
    source: Policy
    relay: Policy
    other_relays: tuple[Policy, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer(
            "max_report_age", self.max_report_age, self.scenario.feedback_delay, 1 << 30
        )
        self._check_policy("source", self.source)
        self._check_policy("relay", self.relay)
        for index, policy in enumerate(self.other_relays):
            self._check_policy(f"other_relays[{index}]", policy)

    def __repr__(self) -> str:
        return f"<Plan {self.scheme}: {self.predicted}>"

    def _check_policy(self, node: str, policy: Policy) -> None:
        modes = len(self.scenario.modes.modes)
        low, high = self.scenario.min_power_db, self.scenario.max_power_db
        for name, table in policy._named_tables():
            for index, segment in enumerate(table):
                if segment.mode > modes:
                    raise InputError(
                        f"`{node}.{name}[{index}].mode` is {segment.mode}, "
                        f"but the mode table ends at {modes}"
                    )
                if segment.power_db is not None and not low <= segment.power_db <= high:
                    raise InputError(
                        f"`{node}.{name}[{index}].power_db` is {segment.power_db:g}, "
                        f"outside the radio's {low:g} to {high:g} dB"
                    )
        links = (policy.learning.link, policy.learning.sr_link) if policy.learning else ()
        for link in links:
            if link and len(link.mode_loss_db) not in (0, modes):
                raise InputError(f"in `{node}`, `mode_loss_db` needs a value for each mode")
        if self.csi == "mode":
            powers = {(s.mode, s.power_db) for s in policy.segments if s.mode}
            inverts = any(power is None for _, power in powers)
            if policy.steering or policy.learning or inverts or len(powers) != len(dict(powers)):
                raise InputError(
                    f"with `csi` set to `mode`, `{node}` needs one `power_db` for each mode "
                    "and no `steering` or `learning`"
                )

    def save(self, path: FilePath) -> None:
        """Write the plan as JSON. An existing file is replaced whole or not at all."""
        write_text(path, plan_to_text(self))

    @classmethod
    def load(cls, path: FilePath) -> Plan:
        """Read and validate a plan. Raises `InputError`, naming the field, if it is invalid."""
        return plan_from_text(read_document(path), str(path))


def policy_of(plan: Plan, role: str, index: int = 0) -> Policy:
    if role == "source":
        return plan.source
    return plan.other_relays[index - 1] if 0 < index <= len(plan.other_relays) else plan.relay


def named_tables(plan: Plan) -> dict[str, Table]:
    """Every table that a controller of the plan may read, by names such as "source, last try"."""
    nodes = {"source": plan.source, "relay": plan.relay}
    nodes |= {f"relay {index}": policy for index, policy in enumerate(plan.other_relays, start=1)}
    tables = {}
    for node, policy in nodes.items():
        for name, table in policy._tables().items():
            label = node if name == "segments" else f"{node}, {name.replace('_', ' ')}"
            tables[label] = table
    return tables


class Protocol(NamedTuple):
    """What the ARQ does under a plan, whose scheme may leave parts of its scenario unused.

    `coordinated` means that the destination chooses who repeats a failed packet, and so must learn
    which relays hold it.
    """

    relays: int
    transmissions: int
    source_repeats: bool
    sr_reports: bool
    coordinated: bool


def protocol_of(plan: Plan) -> Protocol:
    return protocol_for(plan.scenario, plan.retransmitter)


def protocol_for(scenario: Scenario, retransmitter: Retransmitter = "relay") -> Protocol:
    transmissions = 1 if retransmitter == "none" else scenario.max_transmissions
    relays = scenario.relays if retransmitter == "relay" and transmissions > 1 else 0
    source_repeats = transmissions > 1 and (scenario.source_repeats or not relays)
    sr_reports = scenario.sr_reports and relays > 0
    coordinated = relays > 1 or (relays > 0 and (source_repeats or sr_reports))
    return Protocol(relays, transmissions, source_repeats, sr_reports, coordinated)


def plan_to_text(plan: Plan) -> str:
    """The plan in the oldest version that holds it, so that older nodes can load it too."""
    document = {"format": FORMAT, "version": VERSION, **msgspec.to_builtins(plan)}
    if not _needs_version_2(plan):
        document["version"] = 1
        del document["other_relays"]
        for name in VERSION_2_DEFAULTS:
            del document["scenario"][name]
    return format_json(document) + "\n"


def _needs_version_2(plan: Plan) -> bool:
    scenario, policies = plan.scenario, (plan.source, plan.relay)
    fadings = scenario.fading, scenario.rd_fading, scenario.sr_fading
    return bool(
        version_2_keys(scenario)
        or any(fading == NoFading() or getattr(fading, "k_db", 0) > 30 for fading in fadings)
        or plan.other_relays
        or plan.predicted.closed_loop
        or any(policy != Policy(policy.segments, policy.steering) for policy in policies)
        or any(segment.value is not None for policy in policies for segment in policy.segments)
    )


def plan_from_text(text: str, origin: str) -> Plan:
    document = parse_json(text, origin)
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise InputError(
            f"{origin} is not a plan: `format` must be `{FORMAT}`; "
            "`carq-rt plan -o FILE` writes one"
        )
    version = document.pop("version", None)
    check_version(version, VERSION, origin)
    plan = to_record(document, Plan, origin)
    # Scenario has a default for every key, but in a plan a missing one means damage.
    for name in Scenario.__struct_fields__:
        if name not in document["scenario"] and (version > 1 or name not in VERSION_2_DEFAULTS):
            raise InputError(f"{origin}: in `scenario`: missing required field `{name}`")
    return plan
