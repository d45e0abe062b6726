"""A long table that stays on disk or on the workers."""

import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from dynmpe.core.errors import OptionError, holding_back
from dynmpe.core.settings import Settings
from dynmpe.data.computed import source_columns
from dynmpe.data.followup import Rules
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import check_options
from dynmpe.distributed import blocks
from dynmpe.distributed.blocks import open_table, with_unit_key
from dynmpe.distributed.fitting import BlockFit, check_agreement, fit_block
from dynmpe.distributed.merging import merge, with_verdict
from dynmpe.files.tables import find_column, lacking_column, name_list
from dynmpe.results.record import Record
from dynmpe.runner.checking import check_blocks
from dynmpe.runner.run import Run
from dynmpe.workers.context import configured
from dynmpe.workers.parallel import Workers
from dynmpe.workers.parcel import Parcel
from dynmpe.workers.remote import cancelling, check_client
from dynmpe.workers.scratch import scratch_folder

_ROLES = ("unit", "time", "action", "outcome", "covariates", "cluster", "weight", "ended")


class PartitionedPanel:
    """A long table too large for one process. Pass it to `estimate` in place of a `Panel`.

    Whole units, or whole clusters, are dealt into blocks by a hash of their labels. Each block
    is cross-fitted on its own, on a worker of `estimate`'s `client` or else here, one at a
    time. Only the mean scores of groups of units come back.

    Args:
        source: A Dask DataFrame, or the path of a folder of Parquet files.
        block_units: About how many units a block holds. The default is 100,000, or 50 times
            the square root of the number of units if that is more. A pooled panel's default
            is as many units as have 200,000 rows, and at least 50.
        **layout: The keyword arguments of `Panel.from_long`.
    """

    def __init__(self, source: Any, *, block_units: int | None = None, **layout: Any) -> None:
        whole = isinstance(block_units, Integral) and not isinstance(block_units, bool)
        if block_units is not None and not (whole and block_units >= 1):
            raise OptionError(f"block_units must be a number of units; got {block_units!r}.")
        try:
            call = inspect.signature(Panel.from_long).bind(source, **layout)
        except TypeError as error:
            raise OptionError(f"PartitionedPanel: {error}.") from None
        call.apply_defaults()
        given = call.arguments
        ends = bool(given["ended"])
        rules = Rules(given["dropout"], given["final_outcome"], given["horizon"], ends)
        if given["every"] is not None:
            raise OptionError(
                "every= needs the log in memory, where all units share one calendar. Use "
                "Panel.from_long, which reads a folder too, or gather the rows beforehand.",
                "every",
            )
        if given["pooled"]:
            check_options(given["time"], rules, given["gaps"])
        with holding_back() as self._doubts:
            self._frame, self._lacking = open_table(source)
        self._layout = layout
        self._block_units = block_units
        self._columns = {
            role: [self._header(name, role) for name in self._sources(given[role], role)]
            for role in _ROLES
        }
        if not self._columns["unit"]:
            raise OptionError("unit= must name a column.", "unit")

    def __repr__(self) -> str:
        layout = ", ".join(f"{name}={value!r}" for name, value in self._layout.items())
        return f"PartitionedPanel({self._frame.npartitions} partitions, {layout})"

    def analyse(self, in_memory: Callable[..., Run], settings: Settings) -> Record:
        """The merged record of `in_memory(panel, settings)` on each block.

        :meta private:
        """
        workers = Workers(1, settings.client or _default_client(), settings.progress)
        if workers.client is not None:
            check_client(workers.client)
            settings = replace(settings, client=None, n_jobs=1, progress=False)
        with holding_back() as doubts:
            request = Parcel.of((self._layout, configured(in_memory), settings))
            fits = self._fit_blocks(request, settings, workers)
        check_agreement(fits)
        record = fits[0].record
        if record.grouped:
            record = with_verdict(merge([fit.record for fit in fits]), [fit.move for fit in fits])
        findings = (*self._doubts, *doubts, *record.findings, *check_blocks(record))
        return replace(record, findings=findings)

    def _fit_blocks(self, request: Parcel, options: Settings, workers: Workers) -> list[BlockFit]:
        import dask

        stated = _policy_columns(getattr(options.policy, "__dict__", {}))
        needed = [name for names in self._columns.values() for name in names]
        needed += [self._header(name, "policy") for name in stated]
        if isinstance(options.period_effects, str):
            needed.append(self._header(options.period_effects, "period_effects"))
        frame, client = self._frame[list(dict.fromkeys(needed))], workers.client
        frame, unit = with_unit_key(frame, self._columns["unit"])
        (group,) = self._columns["cluster"] or [unit]
        with ExitStack() as stack:
            settings = {"dataframe.shuffle.method": "disk" if client is None else "p2p"}
            if client is None:
                scratch = scratch_folder(dask.config.get("temporary_directory", None))
                settings["temporary_directory"] = stack.enter_context(scratch)
            stack.enter_context(dask.config.set(settings))
            units = blocks.count_units(frame, unit, group, client or "synchronous")
            length = None
            if self._layout.get("pooled"):
                length = frame[unit].size.compute(scheduler=client or "synchronous") / units
            count = blocks.count_blocks(units, self._block_units, length)
            tasks = [
                dask.delayed(partial(fit_block, request, place, count), pure=False)(rows)
                for place, rows in enumerate(blocks.deal(frame, group, count))
            ]
            if client is None:
                fits = list(dask.compute(*tasks, scheduler="synchronous"))
            else:
                fits = _gather(tasks, workers)
        return [fit for fit in fits if fit is not None]

    def _sources(self, given: Any, role: str) -> list[Hashable]:
        if role not in ("action", "outcome", "covariates"):
            return name_list(given)
        meta = self._frame._meta
        return [column for name in name_list(given) for column in source_columns(meta, name, role)]

    def _header(self, name: Hashable, role: str) -> Hashable:
        header = find_column(self._frame._meta, name, role).name
        if header in self._lacking:
            raise lacking_column(name, role, self._lacking[header])
        return header


def _gather(tasks: list[Any], workers: Workers) -> list[BlockFit | None]:
    from distributed import as_completed

    futures = workers.client.compute(tasks)
    with cancelling(workers.client, futures), workers.bar(len(tasks), "Blocks") as bar:
        for future in as_completed(futures, loop=workers.client.loop):
            if future.status == "error":
                future.result()
            bar.update()
        return list(workers.client.gather(futures))


def _default_client() -> Any:
    from distributed import default_client

    with suppress(ValueError):
        return default_client()


def _policy_columns(parameter: Any) -> Iterator[str]:
    """The column names among a policy's parameters."""
    if isinstance(parameter, str):
        yield parameter
    elif isinstance(parameter, Mapping | list | tuple):
        for part in parameter.values() if isinstance(parameter, Mapping) else parameter:
            yield from _policy_columns(part)
    elif getattr(parameter, "ndim", 0) > 1:
        raise OptionError(
            "The units of a PartitionedPanel have no order, so its policy cannot be an array. "
            "Give column names or numbers."
        )
