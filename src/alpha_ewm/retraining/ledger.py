"""The ledger: keyed digests of the rows that a run learned from, to know them again later."""

import hmac
import io
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import Flags, Indices
from alpha_ewm.common.entry import Entry
from alpha_ewm.data.text import listed
from alpha_ewm.retraining.digests import (
    Digests,
    digest,
    identifies,
    is_single,
    paired,
    returning,
    surplus_of,
)
from alpha_ewm.retraining.key import KEY_VARIABLE
from alpha_ewm.study.settings import Roles

# Without an id, a corrected row looks like one row lost and one gained. This share of the new rows
# may be such rows, so that a few corrections do not throw away a year's evidence.
DOUBT_ALLOWED = 0.01
# Fewer lost rows than this cannot show that ids were issued afresh.
FEWEST_REISSUED = 20


class UnrecognisedError(Exception):
    """A ledger cannot say which rows are new. The message gives the cause and the remedy."""


class DigestScheme(Entry):
    """What was digested. Later rows are digested in the same way, whatever the study then says."""

    key_mark: str
    id: str | None
    cluster: str | None
    covariates: tuple[str, ...]
    response: tuple[str, str]
    """The treatment and the outcome."""
    plain_ids: bool = False
    """The ids 007 and 7 have one digest."""


@dataclass(frozen=True)
class Ledger:
    """The digests of one run, which MLflow keeps. They show no value without the key."""

    layout: DigestScheme
    rows: Digests
    """Of the id, or else of the whole row. Sorted, so that the file's order is not kept."""
    covariates: Digests
    response: Digests
    """Each half of a row by itself: a row that was corrected keeps one of them."""
    clusters: Digests

    @classmethod
    def of(cls, frame: pd.DataFrame, roles: Roles, key: bytes) -> Self:
        layout = DigestScheme(
            key_mark=key_mark(key),
            id=roles.id,
            cluster=roles.cluster,
            covariates=roles.covariates,
            response=(roles.treatment, roles.outcome),
            plain_ids=True,
        )
        rows = digest(frame, _identifying(layout), key, plain_ids=True)
        order = np.argsort(rows)
        clusters = (
            digest(frame, [roles.cluster], key, plain_ids=True) if roles.cluster else rows[:0]
        )
        return cls(
            layout,
            rows[order],
            digest(frame, layout.covariates, key)[order],
            digest(frame, layout.response, key)[order],
            np.unique(clusters),
        )

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        arrays = vars(self) | {"layout": np.array(self.layout.model_dump_json())}
        np.savez(file, allow_pickle=False, **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content), allow_pickle=False) as saved:
            arrays = dict(saved)
        return cls(DigestScheme.model_validate_json(str(arrays.pop("layout"))), **arrays)

    def new_rows(self, frame: pd.DataFrame, clusters: Indices | None, key: bytes) -> Flags:
        """The rows of `frame` that the ledger's run saw neither in person nor by their cluster."""
        if self.layout.key_mark != key_mark(key):
            raise UnrecognisedError(
                "The row key is not the one that the earlier rows were recorded with. "
                f"Restore it, in {KEY_VARIABLE} or its file, to use them."
            )
        if absent := [name for name in _identifying(self.layout) if name not in frame]:
            raise UnrecognisedError(
                f"The earlier rows were recognised by {listed(absent)}, which the study no longer "
                'reads. Keep one "id" column in the study.'
            )
        rows = self.identities(frame, key)
        match = self._by_id if self.layout.id else self._by_content
        new = self._without_reloaded(match(rows, frame, key), frame, key)
        if self.layout.id:
            # A person in two rows that count as independent could be learned from, then tested.
            units = pd.Series(np.arange(len(rows)) if clusters is None else clusters)
            new &= units.groupby(rows).transform("nunique").to_numpy() == 1
        if self.layout.cluster is not None and self.layout.cluster in frame:
            new &= ~np.isin(
                digest(frame, [self.layout.cluster], key, self.layout.plain_ids), self.clusters
            )
        if clusters is not None:
            new &= ~np.isin(clusters, clusters[~new])
        return new

    def identities(self, frame: pd.DataFrame, key: bytes) -> Digests:
        return digest(frame, _identifying(self.layout), key, self.layout.plain_ids)

    def _without_reloaded(self, new: Flags, frame: pd.DataFrame, key: bytes) -> Flags:
        """An old row is known by its content, or by half of it, whatever id it now has."""
        halves = [
            (known, digest(frame, columns, key))
            for known, columns in (
                (self.covariates, self.layout.covariates),
                (self.response, self.layout.response),
            )
            if set(columns) <= set(frame)
        ]
        if len(halves) == 2:
            halves.insert(
                1, (paired(self.covariates, self.response), paired(*(h[1] for h in halves)))
            )
        for known, now in halves:
            if identifies(known):
                new = new & ~np.isin(now, known[is_single(known)])
            elif returning(known, now[new]) and known is not self.covariates:
                # Setting these aside would take chance matches too, and so select by outcome.
                raise UnrecognisedError(
                    "More of the added rows equal earlier ones than chance explains, as if old "
                    "rows had been loaded again. Remove them, and keep each person's id."
                )
        return new

    def _by_id(self, rows: Digests, frame: pd.DataFrame, key: bytes) -> Flags:
        new = ~np.isin(rows, self.rows) & frame[self.layout.id].notna().to_numpy()
        lost = ~np.isin(self.rows, rows) & is_single(self.covariates)
        if lost.sum() >= FEWEST_REISSUED and set(self.layout.covariates) <= set(frame):
            back = np.isin(self.covariates, digest(frame[new], self.layout.covariates, key))
            if back[lost].mean() > 0.5:
                raise UnrecognisedError(
                    f'Most of the people whose "{self.layout.id}" has gone are back under another. '
                    "Give each person the same id in every refresh."
                )
        return new

    def _by_content(self, rows: Digests, frame: pd.DataFrame, key: bytes) -> Flags:
        new, lost = surplus_of(rows, self.rows), surplus_of(self.rows, rows)
        self._refuse_copies(rows, new)
        if not lost.any():
            return new
        covariates = digest(frame, self.layout.covariates, key)
        traceable = lost & is_single(self.covariates)
        corrected = traceable & np.isin(self.covariates, covariates[new])
        new &= ~np.isin(covariates, self.covariates[corrected])
        # Setting rows aside by their outcome would bias the test, so these only count as doubt.
        responses = digest(frame[new], self.layout.response, key)
        removed = traceable & is_single(self.response) & ~np.isin(self.response, responses)
        doubtful = int((lost & ~corrected & ~removed).sum())
        if new.any() and doubtful > DOUBT_ALLOWED * new.sum():
            raise UnrecognisedError(
                f"{doubtful:,} of the earlier rows were changed or removed, and without an id a "
                'changed row looks new. Set "id" to a column that identifies a person.'
            )
        return new

    def _refuse_copies(self, rows: Digests, new: Flags) -> None:
        """A rule learned from a row has also learned from its copy.

        By chance alone, a new row equals an earlier one about as often as the ledger's rows equal
        each other. Copies must be twice that common, and more, to count.
        """
        copies = int((new & pd.Index(rows).duplicated()).sum())
        chance = ((~is_single(self.rows)).sum() + 3) / len(self.rows) * len(rows) / len(self.rows)
        if copies > 10 + (2 * chance + DOUBT_ALLOWED) * new.sum():
            raise UnrecognisedError(
                f"{copies:,} of the added rows are copies of other rows, as if a batch had been "
                'added twice. Remove the copies, or set "id" if they are different people.'
            )


def key_mark(key: bytes) -> str:
    """Tells two keys apart, and gives neither away."""
    return hmac.digest(key, b"alpha-ewm key mark", "sha256")[:8].hex()


def _identifying(layout: DigestScheme) -> list[str]:
    if layout.id:
        return [layout.id]
    return [*layout.covariates, *layout.response, *([layout.cluster] if layout.cluster else [])]
