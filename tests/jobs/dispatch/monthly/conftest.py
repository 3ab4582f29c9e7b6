"""Random bills of every kind, and a plain MILP of docs/model.md and docs/tariffs.md that shares no code."""

import math
from dataclasses import replace

import highspy
import numpy as np
import pytest

from grids.tariffs.billing import BilledDemand, Month, NetPeriod, Peak, Tier
from grids.tariffs.prices import Prices

BIG = 300.0


def _random_prices(generator, kinds, month_steps):
    """Three months with two periods, and the terms that `kinds` names. Amounts grow with the month."""

    def pick(*options):
        return options[generator.integers(len(options))]

    def kwh():
        return size * generator.uniform(0.5, 4)

    size, netted = month_steps / 4, any(kind in kinds for kind in ("true-up", "roll-over", "netted"))
    period = np.arange(3 * month_steps) // math.ceil(month_steps / 8) % 2
    buy = np.array([0.2, 0.45])[period] * np.repeat(
        [1, 1.6, 0.9] if "roll-over" in kinds else [1] * 3, month_steps
    )
    sell = buy if netted or "sell above" in kinds else buy * pick(0.3, 0.4)
    months, peaks, ratchet = [], [], pick(0, 0.8)
    for n in range(3):
        steps, true_up = np.arange(n * month_steps, (n + 1) * month_steps), n == 2 or pick(False, False, True)
        parts = [steps[period[steps] == p] for p in range(2)]
        peaks.append(Peak(steps))
        shares = ((n, 1.0), *((other, ratchet) for other in range(3) if ratchet and other != n))
        terms = {
            "falling": [Tier(-0.06, kwh()), Tier(pick(-0.04, 0.05), kwh())],
            "sell above": [Tier(-0.15, kwh())],
            "per kW": [Tier(-0.08, pick(0, 1.0), size * pick(1, 2), pick(math.inf, 2.5 * size))],
            "rising per kW": [Tier(0.2, 0, size * pick(1, 2))],
            "sell tiers": [Tier(pick(0.1, -0.03), kwh() / 2, exports=True)],
            "by period": [
                Tier(pick(-0.1, 0.2), kwh(), **{"periods": (1,)} if netted else {"steps": parts[1]})
            ],
        }
        tiers = [tier for kind in kinds for tier in terms.get(kind, ())]
        blocks = ((0.0, 0.9), (pick(1.0, 2.0), -0.7)) if "demand" in kinds else pick((), ((0.0, 0.3),))
        month = Month(
            first=steps[0],
            end=steps[-1] + 1,
            fixed_cost=0.1,
            demand=(BilledDemand(shares, blocks, pick(0.0, 0.9)),) if blocks else (),
            tiers=tuple(tiers),
            tier_demand=BilledDemand(shares) if any(tier.follows_demand for tier in tiers) else None,
            periods=tuple(
                NetPeriod(parts[p], buy[parts[p][0]], None if true_up else p) for p in range(2 * netted)
            ),
            minimum_cost=1.2 * size * ("minimum" in kinds),
            yearly_minimum_cost=4.0 * size * ("yearly minimum" in kinds and n == 2),
            true_up=true_up,
        )
        months.append(month)
    credits = pick("expire", "carried") if "credits" in kinds else "paid"
    return Prices(buy, sell, (), (), 0.3, tuple(months), tuple(peaks), credits, 0.15 * ("true-up" in kinds))


@pytest.fixture(scope="session")
def monthly_case(case):
    def draw(kinds, seed, month_steps=4, **given):
        generator = np.random.default_rng(seed)
        load_kw = generator.uniform(0, 2.5, 3 * month_steps)
        sun = np.repeat(generator.choice([0, 1, 3], 3), month_steps)
        options = {
            "charge_time_h": 1.0,
            "import_limit_kw": generator.choice([2.3, 4.0, 6.0]),
            "export_limit_kw": generator.choice([math.inf, math.inf, 1.0]),
            "aging_coefficient": 0.01,
            "battery_cost_per_kwh": generator.choice([0.0, 2.0]),
            "initial_soc": generator.choice([0.0, 0.5]),
        }
        pv_kw = np.maximum(generator.uniform(-1, 2, len(sun)), 0) * sun
        site, params = case(load_kw, 0.0, pv=pv_kw, **options | given)
        return replace(site, prices=_random_prices(generator, kinds.split(", "), month_steps)), params

    return draw


class _Textbook:
    """A binary variable for every step's direction and for every max(x, 0). Steps are hours."""

    def __init__(self, site, params, least_kwh, most_kwh):
        self.highs = highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-9}
        options |= {"mip_feasibility_tolerance": 1e-9, "mip_heuristic_run_feasibility_jump": False}
        options |= {
            "mip_heuristic_run_rins": False,
            "mip_heuristic_run_rens": False,
            "mip_allow_restart": False,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        self.capacity = highs.addVariable(least_kwh, most_kwh)
        stored, usable, self.cost = params.initial_soc * self.capacity, 1.0 * self.capacity, 0.0
        self.bought, self.sold, eta = [], [], params.battery_efficiency
        for load, pv in zip(site.load_kw.tolist(), site.pv_kw.tolist(), strict=True):
            charge, discharge = self.either(most_kwh, most_kwh)
            bought, sold = self.either(params.import_limit_kw, min(params.export_limit_kw, most_kwh + pv))
            highs.addConstr(
                bought - sold == load - highs.addVariable(0, pv) + charge * (1 / eta) - eta * discharge
            )
            highs.addConstr(params.charge_time_h * (charge + discharge) <= usable)
            stored, usable = stored + charge - discharge, usable - params.aging_coefficient * discharge
            highs.addConstrs(stored >= 0, stored <= usable)
            self.cost += params.battery_cost_per_kwh * params.aging_coefficient * discharge
            self.bought.append(bought)
            self.sold.append(sold)
        highs.addConstr(stored >= params.final_soc * usable)
        self.cost += self.bill(site.prices)

    def either(self, one_most=BIG, other_most=BIG):
        one, other, switch = self.highs.addVariable(), self.highs.addVariable(), self.highs.addBinary()
        self.highs.addConstrs(one <= float(one_most) * switch, other <= float(other_most) * (1 - switch))
        return one, other

    def plus(self, value):
        above, below = self.either()
        self.highs.addConstr(above - below == value)
        return above

    def most(self, first, *others):
        for other in others:
            first = other + self.plus(first - other)
        return first

    def billed(self, demand, peaks):
        return self.most(*(share * peaks[peak] for peak, share in demand.shares), demand.minimum_kw)

    def bound(self, tier, demand_kw):
        if not tier.follows_demand:
            return tier.above_kwh
        bound = self.most(tier.above_kwh_per_kw * demand_kw, tier.above_kwh)
        capped = tier.at_most_kwh_per_kw < math.inf
        return bound - self.plus(bound - tier.at_most_kwh_per_kw * demand_kw) if capped else bound

    def running(self, tier, steps, demand_kw):
        flows, bound = self.sold if tier.exports else self.bought, self.bound(tier, demand_kw)
        if tier.steps is None:
            return self.plus(sum(flows[k] for k in steps) - bound)
        beyond = {k: self.plus(sum(flows[steps[0] : k + 1]) - bound) for k in steps}
        return sum(beyond[k] - beyond.get(k - 1, 0.0) for k in tier.steps)

    def bill(self, prices):
        peaks = [self.most(*(self.bought[k] for k in peak.steps)) for peak in prices.peaks]
        total, rolled, bank, credits, year = 0.0, {}, 0.0, 0.0, 0.0
        for month in prices.months:
            steps = range(month.first, month.end)
            demand_kw = month.tier_demand and self.billed(month.tier_demand, peaks)
            if month.periods:
                nets = [sum(self.bought[k] - self.sold[k] for k in each.steps) for each in month.periods]
                owed = [net - rolled.get(p, 0.0) for p, net in enumerate(nets)]
                deficits, bank = [self.plus(each) for each in owed], self.plus(bank - sum(nets))
                rolled = {each.rolls_to: deficits[p] - owed[p] for p, each in enumerate(month.periods)}
                cost = sum(float(each.per_kwh) * deficits[p] for p, each in enumerate(month.periods))
                for tier in month.tiers:
                    cost += tier.extra_per_kwh * self.plus(sum(deficits) - self.bound(tier, demand_kw))
            else:
                cost = sum(float(prices.buy_per_kwh[k]) * self.bought[k] for k in steps)
                cost -= sum(float(prices.sell_per_kwh[k]) * self.sold[k] for k in steps)
                for tier in month.tiers:
                    cost += (-1) ** tier.exports * tier.extra_per_kwh * self.running(tier, steps, demand_kw)
                if prices.credits != "paid":
                    due = self.plus(cost - credits)
                    cost, credits = 1.0 * due, due - cost + credits
            cost += month.fixed_cost
            for demand in month.demand:
                kw = self.billed(demand, peaks)
                cost += sum(per_kw * self.plus(kw - above_kw) for above_kw, per_kw in demand.blocks)
            counted = self.plus(cost)
            year = year + counted
            total += (
                cost + self.plus(month.minimum_cost - counted) + self.plus(month.yearly_minimum_cost - year)
            )
            if month.true_up:
                total -= prices.true_up_per_kwh * bank + (prices.credits == "carried") * credits
                bank = credits = 0.0
        return total


@pytest.fixture(scope="session")
def textbook():
    """The least cost plus capital over a range of capacities; infinite if none holds the limits."""

    def solve(site, params, least_kwh, most_kwh=None, capital_per_kwh=0.0, step_kwh=0.0):
        model = _Textbook(site, params, least_kwh, least_kwh if most_kwh is None else most_kwh)
        if step_kwh:
            model.highs.addConstr(model.capacity == step_kwh * model.highs.addIntegral())
        model.highs.minimize(model.cost + capital_per_kwh * model.capacity)
        if model.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return math.inf
        assert model.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return model.highs.getObjectiveValue()

    return solve
