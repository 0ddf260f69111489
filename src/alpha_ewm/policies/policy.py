"""A policy: a rule with all that is needed to apply it to new people, and its file."""

import hashlib
import json
import os
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.columns import typed_columns
from alpha_ewm.data.encoding import feature_values
from alpha_ewm.data.features import Feature, Kind
from alpha_ewm.data.text import listed
from alpha_ewm.errors import AlphaEWMWarning, InputError
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.reading_out import read_out
from alpha_ewm.policies.registry import rule_type
from alpha_ewm.study.reading import ReadOptions

# A file is of format 1 unless it needs what 2 added: `no_overlap`, or a lottery within a group.
FORMATS = (1, 2)
MOST_BYTES = 100_000_000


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

    def assign(self, frame: pd.DataFrame) -> NDArray[np.int64]:
        """Decide whom to treat. Rows unlike those studied are counted in an `AlphaEWMWarning`.

        Parameters
        ----------
        frame : pandas.DataFrame
            The people. Only the rule's `columns` are needed, and they are matched by name.

        Returns
        -------
        numpy.ndarray of int
            1 for each row to treat, and 0 for the others.

        Raises
        ------
        InputError
            If a column that the rule reads is absent or unreadable.
        """
        treat, notices = self.apply(frame)
        notices += self.mark_no_overlap(frame)[1]
        for notice, rows in notices.items():
            message = f"{rows:,} of {len(treat):,} rows: {notice}"
            warnings.warn(message, AlphaEWMWarning, stacklevel=2)
        return treat.astype(np.int64)

    def apply(self, frame: pd.DataFrame) -> tuple[Flags, Counter[str]]:
        """Do as `assign`, but return the warnings, so that they can be summed over chunks.

        Parameters
        ----------
        frame : pandas.DataFrame
            The people. Only the rule's `columns` are needed, and they are matched by name.

        Returns
        -------
        treat : numpy.ndarray of bool
            Whether to treat each row.
        notices : collections.Counter
            The number of rows that each warning is about.

        Raises
        ------
        InputError
            If a column that the rule reads is absent or unreadable.
        """
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"a policy matches columns by name, so it needs a pandas DataFrame, but got "
                f"{type(frame).__name__}. Pass a frame with the columns {list(self.columns)}."
            )
        typed = typed_columns(frame, self.columns, self.reading(), self.features)
        values, notices = feature_values(typed, self.features, self.rule.used())
        if isinstance(self.rule, LotteryRule):
            return _tickets(self.rule, typed) < self.rule.chance(values), notices
        return self.rule.assign(values), notices

    def mark_no_overlap(
        self, frame: pd.DataFrame | None, rows: int = 0
    ) -> tuple[Flags | None, Counter[str]]:
        """Find the people of the kind that was trimmed in learning. The rule decides them too.

        Parameters
        ----------
        frame : pandas.DataFrame or None
            The people, or None if their columns could not be read.
        rows : int, optional
            Their number, where `frame` is None.

        Returns
        -------
        marks : numpy.ndarray of bool, or None
            None if no one was trimmed, or if `frame` cannot tell.
        notices : collections.Counter
            As from `apply`.
        """
        if self.no_overlap is None:
            return None, Counter()
        lacking = f"the study had no overlap {self.no_overlap.whom}"
        if frame is not None and self.no_overlap.columns:
            with suppress(InputError):
                marks = self.no_overlap.apply(frame)[0]
                return marks, +Counter(
                    {f"{lacking}, so nothing shows that the rule suits them": int(marks.sum())}
                )
        needed = listed(list(self.no_overlap.columns))
        cause = f"the data lacks readable {needed} to tell" if needed else "nothing can tell"
        return None, +Counter(
            {f"{lacking}, and {cause} who they are": rows if frame is None else len(frame)}
        )

    def to_json(self) -> str:
        """Give the content of the policy file.

        Returns
        -------
        str
            Versioned JSON with a checksum.
        """
        content = self._content()
        content["checksum"] = _checksum(content)
        return json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    def _content(self) -> dict[str, Any]:
        added = {} if self.no_overlap is None else {"no_overlap": self.no_overlap._content()}
        return {
            "format": 2 if added or self.rule.kind == "group_lottery" else 1,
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
        path = _as_path(path)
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


def load_policy(path: str | Path) -> Policy:
    """Open a policy file, of this release or an earlier one. No code in it is run.

    Parameters
    ----------
    path : str or Path
        A file from the policies/ folder of a run, or from `Policy.save`.

    Returns
    -------
    Policy
        The rule, ready to `assign`.

    Raises
    ------
    InputError
        If the file is absent, damaged, edited or of a newer format.

    Examples
    --------
    >>> import alpha_ewm, pandas as pd
    >>> people = pd.DataFrame({"age": [20, 30, 40, 50]})
    >>> policy = alpha_ewm.solve(people, [2, 1, -1, -3], policy_class="threshold")
    >>> alpha_ewm.load_policy(policy.save("rule.json"))
    <Policy threshold: treat if age < 35>
    """
    try:
        with _as_path(path).open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f'cannot open the policy file "{path}": {error.strerror}. '
            "Give a file from the policies/ folder of a run."
        ) from None
    return parse_policy(content, source=f'"{path}"')


def parse_policy(text: str | bytes, source: str = "the policy") -> Policy:
    def refuse(cause: str) -> InputError:
        return InputError(f"{source} {cause}. Use a file from the policies/ folder of a run.")

    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise refuse(f"is damaged or is not JSON ({error})") from None
    if not isinstance(content, dict) or not {"format", "rule"} <= content.keys():
        raise refuse("is not a policy file")
    if content["format"] not in FORMATS:
        raise InputError(
            f"{source} has format {content['format']!r}, and this version reads up to "
            f"format {FORMATS[-1]}. Upgrade alpha-ewm."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise refuse("was changed after it was saved: its checksum does not match")
    try:
        return _from_content(content)
    except (LookupError, TypeError, ValueError) as error:
        raise refuse(f"holds a rule that this version cannot apply ({error})") from None


def _from_content(content: dict[str, Any]) -> Policy:
    policy = Policy(
        name=content["name"],
        policy_class=content["policy_class"],
        alpha=content["alpha"],
        features=tuple(map(Feature.model_validate, content["features"])),
        rule=rule_type(content["rule"]["kind"]).model_validate(content["rule"]),
        exact=content["exact"],
        missing_values=tuple(content["missing_values"]),
        no_overlap=_from_content(content["no_overlap"]) if "no_overlap" in content else None,
    )
    # A rule that does not fit its features fails here, and not halfway through a file.
    policy.rule.assign(np.zeros((1, max(len(policy.features), 1))))
    _ = policy.text, policy.columns
    return policy


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"give the path of a policy file, and not a {type(path).__name__}.")
    return Path(path).expanduser()


def _checksum(content: dict[str, Any]) -> str:
    # Layout, key order and 1 against 1.0 do not count: tools that tidy JSON change them.
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _tickets(rule: LotteryRule, typed: pd.DataFrame) -> Floats:
    if rule.id is None:
        if not typed.index.is_unique:
            raise InputError(
                "without an id the frame's index draws the lottery, but it has repeats, so people "
                'would share a ticket. Call reset_index(), or set "id" in the study.'
            )
        return rule.tickets(typed.index)
    if missing := int(typed[rule.id].isna().sum()):
        raise InputError(
            f'column "{rule.id}" draws the lottery, but it is missing in {missing:,} rows. '
            "Give every row an id."
        )
    return rule.tickets(typed[rule.id])
