"""Scenario ids: a hash of the parameters, the data that they select, the search and the model version.

Only the steps inside a scenario's horizon are hashed, so a changed file re-solves just what it touches.
The encoding is frozen. What format 1 had is hashed by position, in the order listed here. Any later parameter
or field is hashed with its name, and only where it differs from its default, so adding one changes no id.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.dotted import NO_BACKUP_LOAD, backup_label
from grids.grid import COLUMN, Grid
from grids.hashing import digest_of
from grids.inputs import Inputs
from grids.parameters import PARAMETERS
from grids.search import Search

_ID_BYTES = 10
_WINDOW = ("start", "horizon_h", "step_minutes")
_PRICE_SCALES = ("price_scale", "sell_scale")
_FORMAT_1_PARAMETERS = """
    battery_cost_per_kwh aging_coefficient import_limit_kw horizon_h start load pv tariff charge_time_h
    battery_efficiency pv_area_m2 pv_cell_efficiency pv_converter_efficiency load_scale pv_scale price_scale
    step_minutes export_limit_kw curtailment battery_export grid_charging discharge_efficiency inverter_kw
    min_soc max_soc initial_soc capacity_fade goal savings_share fixed_capacity_kwh capex_per_kwh
    capex_per_kw om_per_kwh_year discount_rate lifetime_years
""".split()  # noqa: SIM905


MODEL_VERSION = 1
"""Part of every scenario id. Raise it when a change alters any answer, so that stored rows are re-solved."""


class Identifier:
    def __init__(self, grid: Grid, inputs: Inputs, model_version: int) -> None:
        self._inputs, self._labels = inputs, grid.labels
        self._rated_kwp = {  # An array's `kwp` already shows in its data.
            name: (inputs.pv_rated_kwp[name],)
            for name, section in grid.sections.get("pv", {}).items()
            if ("rated_kwp" in section or "sum" in section) and name in inputs.pv_rated_kwp
        }
        search = replace(grid.search, time_limit_s=Search.time_limit_s)  # The limit changes no answer.
        self._seed = blake2b(repr((model_version, digest_of(search))).encode(), digest_size=_ID_BYTES)
        self._goals = np.array([digest_of(goal) for goal in self._labels["goal"]], dtype="<u8")
        self._data_digest = lru_cache(maxsize=2**18)(self._hash_data)
        self._overlap_digest = lru_cache(maxsize=2**16)(self._hash_overlap)
        self._has_overlaps = any(stretch.overlap_kw for stretch in inputs.stretches)

    def ids(self, scenarios: FloatArray) -> list[str]:
        """One id for each row. The letter in front keeps spreadsheets from reading it as a number."""
        words = scenarios.astype("<f8", order="C").view("<u8")
        words[:, COLUMN["goal"]] = self._goals[scenarios[:, COLUMN["goal"]].astype(int)]
        windows = _group(scenarios, _WINDOW, np.zeros(len(scenarios), dtype=np.int64))
        for kind in ("load", "pv", "tariff"):
            groups = _group(scenarios, (kind,), windows)
            _, examples = np.unique(groups, return_index=True)
            keys = scenarios[examples][:, [COLUMN[name] for name in (kind, *_WINDOW)]].tolist()
            digests = np.array([self._data_digest(kind, *key) for key in keys], dtype="<u8")
            words[:, COLUMN[kind]] = digests[groups]
        frozen = words.take([COLUMN[name] for name in _FORMAT_1_PARAMETERS], axis=1)
        rows = frozen.view(f"V{frozen.shape[1] * 8}").ravel().tolist()
        for name in sorted(PARAMETERS.keys() - set(_FORMAT_1_PARAMETERS)):
            for place, value in self._off_default(name, scenarios):
                rows[place] += name.encode() + b"=" + value
        for place, value in self._overlaps(scenarios, windows) if self._has_overlaps else ():
            rows[place] += b"overlap=" + value
        for place, value in self._backups(scenarios, windows):
            rows[place] += b"backup=" + value
        return [self._id(row) for row in rows]

    def _backups(self, scenarios: FloatArray, windows: IntArray) -> Iterator[tuple[int, bytes]]:
        """The rows that have a backup load of their own, each with the hash of its data."""
        names = ("backup_load", "load")
        if self._labels["backup_load"] == (NO_BACKUP_LOAD,):
            return
        groups, digests = _group(scenarios, names, windows), {}
        examples = scenarios[np.unique(groups, return_index=True)[1]]
        keys = examples[:, [COLUMN[name] for name in (*_WINDOW, *names)]].tolist()
        for group, (*window, backup, load) in enumerate(keys):
            name, load_label = self._labels["backup_load"][int(backup)], self._labels["load"][int(load)]
            if label := backup_label(name, load_label):
                stretch, span = self._inputs.locate("load", label, *window)
                digests[group] = b"%d" % digest_of(stretch.load_kw[label][span])
        yield from (
            (place, digests[group]) for place, group in enumerate(groups.tolist()) if group in digests
        )

    def _overlaps(self, scenarios: FloatArray, windows: IntArray) -> Iterator[tuple[int, bytes]]:
        """The rows whose bill a two-way meter's overlap changes, each with the hash of that overlap."""
        names = ("load", "tariff", *_PRICE_SCALES)
        groups = _group(scenarios, names, windows)
        keys = scenarios[np.unique(groups, return_index=True)[1]][
            :, [COLUMN[name] for name in (*_WINDOW, *names)]
        ]
        digests = [self._overlap_digest(*key) for key in keys.tolist()]
        counts = np.array([each is not None for each in digests])[groups] & (
            scenarios[:, COLUMN["load_scale"]] != 0
        )
        return ((place, b"%d" % digests[groups[place]]) for place in np.flatnonzero(counts).tolist())

    def _hash_overlap(self, *key: float) -> int | None:
        window, (load, tariff, price_scale, sell_scale) = key[:3], key[3:]
        name, rate = self._labels["load"][int(load)], self._labels["tariff"][int(tariff)]
        loads, span = self._inputs.locate("load", name, *window)
        if name not in loads.overlap_kw:
            return None
        overlap_kw = loads.overlap_kw[name][span]
        tariffs, span = self._inputs.locate("tariff", rate, *window)
        prices = tariffs.rates[rate].window(span.start, span.stop - span.start)
        prices = prices.scaled(price_scale).with_scales(sell_scale, 1.0)
        return digest_of(overlap_kw) if prices.bills_overlap(overlap_kw) else None

    def _off_default(self, name: str, scenarios: FloatArray) -> Iterator[tuple[int, bytes]]:
        """The rows in which a parameter is not at its default, each with the bytes of its value."""
        parameter, codes = PARAMETERS[name], scenarios[:, COLUMN[name]]
        if parameter.kind == "name":
            labels = self._labels.get(name, ())
            differs = np.isin(codes, [code for code, text in enumerate(labels) if text != parameter.default])
            curves = self._inputs.converters if name == "converter" else {}
            digests = [digest_of((text, curves[text]) if text in curves else text) for text in labels]
            values = np.array(digests, dtype="<u8")[codes[differs].astype(int)]
        else:
            default = scenarios[:, COLUMN[parameter.follows]] if parameter.follows else parameter.default
            differs = np.isfinite(codes) if default is None else codes != default
            values = codes[differs].astype("<f8")
        return zip(np.flatnonzero(differs).tolist(), values.view("V8").tolist(), strict=True)

    def _id(self, row: bytes) -> str:
        digest = self._seed.copy()
        digest.update(row)
        return "s" + digest.hexdigest()

    def _hash_data(self, kind: str, code: float, start: float, horizon_h: float, step_minutes: float) -> int:
        name = self._labels[kind][int(code)]
        stretch, span = self._inputs.locate(kind, name, start, horizon_h, step_minutes)
        if kind == "load":
            return digest_of((name, stretch.load_kw[name][span]))
        if kind == "pv":
            rated_kwp = self._rated_kwp.get(name, ())
            return digest_of((name, self._inputs.pv_sides[name], stretch.pv[name][span], *rated_kwp))
        return digest_of((name, stretch.rates[name].window(span.start, span.stop - span.start)))


def _group(scenarios: FloatArray, names: tuple[str, ...], within: IntArray) -> IntArray:
    """Numbers the distinct combinations of these columns and of `within`, from 0."""
    for name in names:
        column = scenarios[:, COLUMN[name]]
        if (column != column[0]).any():
            values, places = np.unique(column, return_inverse=True)
            within = np.unique(within * len(values) + places, return_inverse=True)[1]
    return within
