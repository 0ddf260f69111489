"""A policy: a rule with all that is needed to apply it to new people, and its file."""

import hashlib
import json
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alpha_ewm.allocation.chances import lottery_tickets
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats
from alpha_ewm.data.column_memory import ColumnMemory
from alpha_ewm.data.columns import Selection, needs_of
from alpha_ewm.data.encoding import feature_values
from alpha_ewm.data.features import Feature, Kind
from alpha_ewm.data.frames import read_frame
from alpha_ewm.data.raw import Chunk, RawTable
from alpha_ewm.data.text import listed, plain_id
from alpha_ewm.errors import AlphaEWMWarning, InputError
from alpha_ewm.policies.applicants import Applicants, for_ranking, whole_number
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.plain_text import read_out
from alpha_ewm.policies.priority import PriorityRule
from alpha_ewm.study.option_groups import ReadOptions, require_applicable


def answer_name(alpha: float) -> str:
    return f"answer-{alpha:g}"


@dataclass(frozen=True, repr=False)
class Policy:
    """A rule for whom to treat, with all that is needed to apply it to new people.

    It comes from `Results`, `solve` or `load_policy`.

    Attributes
    ----------
    name : str
        Such as "answer-0.25", "linear-0.25" or "treat_all".
    policy_class : str
        The class of the rule, or the kind of baseline.
    alpha : float or None
        The α that it was learned for, if any.
    features : tuple of Feature
        The policy features, as they were in learning.
    rule : Rule
        The rule on those features.
    exact : bool
        It is proven best in its class for the rewards that it was learned on.
    missing_values : tuple of str
        The study's own codes for a missing value, which new data is likely to share.
    no_overlap : Policy or None
        After trimming, the rule that picks the kind of people of whom the study says nothing.
    memory : tuple of ColumnMemory
        How the rule's columns were read in learning: labels, missing codes, format and scale.
    origin : mapping or None
        What `evaluate` needs of the study that made it: its promise, and a summary of its rows.
    priority : Policy or None
        What ranks people for a fixed number of places. Answers and rules for an α have it.

    Examples
    --------
    >>> import alpha_ewm, pandas as pd
    >>> people = pd.DataFrame({"age": [20, 30, 40, 50]})
    >>> policy = alpha_ewm.solve(people, [2, 1, -1, -3], policy_class="threshold")
    >>> print(policy)
    treat if age < 35
    >>> policy.assign(pd.DataFrame({"age": [25, 45]})).tolist()
    [1, 0]
    """

    name: str
    policy_class: str
    alpha: float | None
    features: tuple[Feature, ...]
    rule: Rule
    exact: bool = False
    missing_values: tuple[str, ...] = ()
    no_overlap: "Policy | None" = None
    memory: tuple[ColumnMemory, ...] = ()
    origin: Mapping[str, Any] | None = field(default=None, compare=False)
    priority: "Policy | None" = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Policy {self.name}: {self.text}>"

    def __str__(self) -> str:
        return self.text

    @property
    def text(self) -> str:
        """The rule in words, in the data's own units."""
        is_answer = self.alpha is not None and self.name == answer_name(self.alpha)
        text = (
            read_out(self.rule, self.features) if is_answer else self.rule.describe(self.features)
        )
        if self.no_overlap is None:
            return text
        text = "treat all" if text == "treat everyone" else text
        return f"{text} (no evidence {self.no_overlap.whom})"

    @property
    def arms(self) -> tuple[str, ...]:
        """The names of the arms, the control first, if there are more than two."""
        return self.rule.arms

    @property
    def whom(self) -> str:
        """Those whom the rule picks, as "where age ≥ 55"."""
        if not self.rule.used():
            return "on some people, whom no short rule describes"
        return "where" + self.rule.describe(self.features).removeprefix("treat if")

    @property
    def columns(self) -> dict[str, Kind]:
        """The columns that the rule reads."""
        return self._feature_columns | dict.fromkeys(
            self._ticket_column - self._feature_columns.keys(), "category"
        )

    @property
    def _feature_columns(self) -> dict[str, Kind]:
        used = [self.features[index] for index in sorted(self.rule.used())]
        return {factor.column: feature.kind for feature in used for factor in feature.factors}

    @property
    def _ticket_column(self) -> set[str]:
        return {self.rule.id} if isinstance(self.rule, LotteryRule) and self.rule.id else set()

    def reading(self, options: ReadOptions | None = None) -> ReadOptions:
        """Give the options with which new data is read.

        Parameters
        ----------
        options : ReadOptions, optional
            The caller's own.

        Returns
        -------
        ReadOptions
            The same, with the codes that were missing values in learning.
        """
        options = options or ReadOptions()
        return options.but(missing_values=(*self.missing_values, *options.missing_values))

    def assign(
        self, frame: pd.DataFrame, slots: int | None = None, **options: Any
    ) -> NDArray[np.int64]:
        """Decide whom to treat. Rows unlike those studied are counted in an `AlphaEWMWarning`.

        Parameters
        ----------
        frame : pandas.DataFrame
            The people. Only the rule's `columns` are needed, and they are matched by name.
        slots : int, optional
            Treat at most so many: the first by `rank`. Places that stay empty are warned of.
        **options
            Options of reading, such as `decimal` or `numbers`, where a refusal asks for one.

        Returns
        -------
        numpy.ndarray of int
            1 for each row to treat, and 0 for the others; or each row's position in `arms`.

        Raises
        ------
        InputError
            If a column that the rule reads is absent or unreadable.
        """
        arm, applicants = _decide_frame(self, frame, slots, options)
        if applicants:
            arm = applicants.queue().draw(applicants.tickets(frame.index))
        return arm.astype(np.int64)

    def rank(self, frame: pd.DataFrame, slots: int, **options: Any) -> NDArray[np.int64]:
        """Put those whom the rule treats in order of their estimated gain to the worst-off.

        Ties go by a seeded lottery on the study's `id`, or else on all that a row holds.

        Parameters
        ----------
        frame : pandas.DataFrame
            The people, with the policy features.
        slots : int
            The number of places. It matters because it moves the line that marks the worst-off.
        **options
            As for `assign`.

        Returns
        -------
        numpy.ndarray of int
            Each row's rank from 1, or 0 if the rule does not treat it. Beyond `slots` people wait.

        Raises
        ------
        InputError
            If a column that the rule or its priorities read is absent or unreadable.
        """
        applicants = _decide_frame(self, frame, whole_number(slots), options)[1]
        assert applicants is not None
        return applicants.queue().ranks(applicants.tickets(frame.index))

    def apply(self, frame: pd.DataFrame) -> tuple[Flags | ArmCodes, Counter[str]]:
        """Do as `assign`, but return the warnings, so that they can be summed over chunks.

        Parameters
        ----------
        frame : pandas.DataFrame
            The people. Only the rule's `columns` are needed, and they are matched by name.

        Returns
        -------
        treat : numpy.ndarray of bool
            Whether to treat each row; or, as integers, its position in `arms`.
        notices : collections.Counter
            The number of rows that each warning is about.

        Raises
        ------
        InputError
            If a column that the rule reads is absent or unreadable.
        """
        typed, remarks = _typed(self, frame, None)
        treat, notices = decide_rows(self, typed)
        return treat, notices + Counter(dict.fromkeys(remarks, len(treat)))

    def mark_no_overlap(
        self, frame: pd.DataFrame, options: ReadOptions | None = None
    ) -> tuple[Flags | None, Counter[str]]:
        """Find the people of the kind that was trimmed in learning. The rule decides them too.

        Parameters
        ----------
        frame : pandas.DataFrame
            The people.
        options : ReadOptions, optional
            How to read them.

        Returns
        -------
        marks : numpy.ndarray of bool, or None
            None if no one was trimmed, or if `frame` cannot tell.
        notices : collections.Counter
            As from `apply`.
        """
        typed = None
        if self.no_overlap is not None:
            with suppress(InputError):  # The notice then says that the data cannot tell.
                typed = _typed(self.no_overlap, frame, options)[0]
        return mark_no_overlap(self, typed, len(frame))

    def to_json(self) -> str:
        """Give the content of the policy file.

        Returns
        -------
        str
            Versioned JSON with a checksum.
        """
        content = self._content()
        content["checksum"] = checksum(content)
        return json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    def _content(self) -> dict[str, Any]:
        added: dict[str, Any] = {}
        if self.no_overlap is not None:
            added["no_overlap"] = self.no_overlap._content()
        if self.memory:
            added["memory"] = [one.model_dump(exclude_defaults=True) for one in self.memory]
        if self.origin is not None:
            added["origin"] = self.origin
        if self.priority is not None:
            added["priority"] = self.priority._content()
        return {
            # Format 1 wherever it suffices, so that the first release can still open the file.
            "format": 2 if added or self.arms or self.rule.kind == "group_lottery" else 1,
            "name": self.name,
            "policy_class": self.policy_class,
            "alpha": self.alpha,
            "exact": self.exact,
            "text": self.text,
            "missing_values": self.missing_values,
            "features": [feature.model_dump(mode="json") for feature in self.features],
            "rule": self.rule.model_dump(mode="json"),
        } | added

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the policy file, which needs no training data and holds no pickle.

        Parameters
        ----------
        path : str or Path
            The file to write, in a folder that exists.
        overwrite : bool, default False
            Replace the file if it exists.

        Returns
        -------
        Path
            The file.

        Raises
        ------
        InputError
            If the file exists, or cannot be written.
        """
        path = as_path(path)
        if path.is_dir():
            raise InputError(f'"{path}" is a folder. Name a file in it.')
        if path.exists() and not overwrite:
            raise InputError(f'"{path}" exists. Choose another name, or pass overwrite=True.')
        partial = path.with_name(f".{path.name}.partial")
        try:
            partial.write_text(self.to_json(), encoding="utf-8")
            return partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise InputError(
                f'cannot write "{path}": {error.strerror}. Name a file in a folder that exists.'
            ) from None


def remembering(policy: Policy, memory: Mapping[str, ColumnMemory]) -> Policy:
    """The policy as it is handed over: with how its columns were read, and nobody's own values."""
    return replace(
        policy,
        features=tuple(feature.coarsened() for feature in policy.features),
        memory=tuple(memory[name] for name in policy.columns if name in memory),
        no_overlap=policy.no_overlap and remembering(policy.no_overlap, memory),
        priority=policy.priority and remembering(policy.priority, memory),
    )


def select(policy: Policy, raw: RawTable, options: ReadOptions | None) -> Selection:
    """The policy's columns in any source, to be read as they were in learning."""
    needs = needs_of(policy.columns, policy.features, [one.name for one in policy.memory])
    return Selection(raw, needs, policy.reading(options), policy.memory)


def read_rows(
    policy: Policy, raw: RawTable, options: ReadOptions | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Those columns, whole and typed, and the warnings of reading them."""
    selection = select(policy, raw, options)
    chunk = Chunk.joined(list(raw.read(selection.positions)))
    return selection.type_whole(chunk), selection.warnings


def decide_rows(policy: Policy, typed: pd.DataFrame) -> tuple[Flags | ArmCodes, Counter[str]]:
    """For rows that `select` has typed, or those of the table that the policy was learned on."""
    values, notices = feature_values(typed, policy.features, policy.rule.used())
    if isinstance(policy.rule, LotteryRule):
        remembered = any(one.name == policy.rule.id for one in policy.memory)
        tickets = lottery_tickets(policy.rule.seed, _ticket_keys(policy.rule, typed, remembered))
        return policy.rule.allocation(values).draw(tickets), notices
    return policy.rule.assign(values), notices


def mark_no_overlap(
    policy: Policy, typed: pd.DataFrame | None, rows: int
) -> tuple[Flags | None, Counter[str]]:
    """`typed` holds the columns of `policy.no_overlap`, or is None if they could not be read."""
    trimmed = policy.no_overlap
    if trimmed is None:
        return None, Counter()
    lacking = f"the study had no overlap {trimmed.whom}"
    if typed is not None and trimmed.columns:
        with suppress(InputError):
            marks = decide_rows(trimmed, typed)[0] > 0
            notice = f"{lacking}, so nothing shows that the rule suits them"
            return marks, +Counter({notice: int(marks.sum())})
    needed = listed(list(trimmed.columns))
    cause = f"the data lacks readable {needed} to tell" if needed else "nothing can tell"
    return None, +Counter({f"{lacking}, and {cause} who they are": rows})


def open_applications(policy: Policy, slots: int, names: list[str]) -> Applicants:
    """For data with these column `names`."""
    rule = policy.priority and policy.priority.rule
    return Applicants(slots, rule if isinstance(rule, PriorityRule) else None, names)


def priority_values(
    policy: Policy, typed: pd.DataFrame | None
) -> tuple[Floats | None, Counter[str]]:
    """`typed` holds the columns of `policy.priority`, if there is one."""
    if policy.priority is None or typed is None:
        return None, Counter()
    return feature_values(typed, policy.priority.features, policy.priority.rule.used())


def _decide_frame(
    policy: Policy, frame: pd.DataFrame, slots: int | None, options: dict[str, Any]
) -> tuple[Flags | ArmCodes, Applicants | None]:
    """Each row's arm under the rule, and with `slots` those who compete for them. It warns."""
    reading = ReadOptions.of(**options)
    require_applicable(reading, "frame")
    typed, remarks = _typed(policy, frame, reading)
    arm, notices = decide_rows(policy, typed)
    notices += policy.mark_no_overlap(frame, reading)[1]
    applicants = None
    if slots is not None:
        raw = read_frame(frame)
        applicants = open_applications(policy, slots, raw.names)
        with for_ranking():
            own, said = _typed(policy.priority, frame, reading) if policy.priority else (None, ())
            values, more = priority_values(policy, own)
        applicants.add(arm, values, Chunk.joined([*raw.read(range(len(raw.names)))]).columns)
        notices, remarks = notices | more, (*remarks, *said, *applicants.remarks())
    for message in (*dict.fromkeys(remarks), *counted_notices(notices, len(arm))):
        warnings.warn(message, AlphaEWMWarning, stacklevel=3)
    return arm, applicants


def counted_notices(notices: Counter[str], rows: int) -> list[str]:
    return [f"{count:,} of {rows:,} rows: {text}" for text, count in notices.items()]


def _typed(
    policy: Policy, frame: pd.DataFrame, options: ReadOptions | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"a policy matches columns by name, so it needs a pandas DataFrame, but got "
            f"{type(frame).__name__}. Pass a frame with the columns {list(policy.columns)}."
        )
    typed, remarks = read_rows(policy, read_frame(frame), options)
    return typed.set_axis(frame.index), remarks


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"give the path of a policy file, and not a {type(path).__name__}.")
    return Path(path).expanduser()


def checksum(content: dict[str, Any]) -> str:
    # Layout, key order and 1 against 1.0 do not count: tools that tidy JSON change them.
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _ticket_keys(rule: LotteryRule, typed: pd.DataFrame, plain_ids: bool) -> Iterable[object]:
    if rule.id is None:
        if not typed.index.is_unique:
            raise InputError(
                "without an id the frame's index draws the lottery, but it has repeats, so people "
                'would share a ticket. Call reset_index(), or set "id" in the study.'
            )
        return typed.index
    if missing := int(typed[rule.id].isna().sum()):
        raise InputError(
            f'column "{rule.id}" draws the lottery, but it is missing in {missing:,} rows. '
            "Give every row an id."
        )
    ids = typed[rule.id]
    return map(plain_id, map(str, ids)) if plain_ids else ids
