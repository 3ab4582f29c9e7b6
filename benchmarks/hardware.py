"""What a shared inverter, a loss curve and a survival target add to the time of an hourly year."""

from dataclasses import replace

from benchmarks.purchase import FIXED, home, size
from benchmarks.timing import best_seconds, figure, heading
from grids.converters import BUILT_IN
from grids.parameters import Parameters

PRODUCT = FIXED._replace(fixed_power_kw=5.0, capex_per_kw=0.0)
ECONOMIC = PRODUCT._replace(goal="economic")
FULL = {"initial_soc": 1.0, "final_soc": 1.0}
OUTAGE = {"outage_h": 12.0, "backup_load_share": 0.6}
TARGET = FULL | OUTAGE | {"survival_target": 0.95}
CURVE = {"converter": BUILT_IN["typical"]}


def main() -> None:
    site = home("time-of-use", 5.0)
    site = replace(site, inverter_kw=3.0, inverter_efficiency=0.96).with_pv(site.pv_kw)

    def seconds(params: Parameters) -> float:
        return best_seconds(lambda: size(site, params), repeats=5)

    heading("An hourly year with fade, beside the same year without the feature")
    for label, params, feature, most in (
        ("DC coupling, a given battery", PRODUCT, {"coupling": "dc"}, 2),
        ("DC coupling, the economic size", ECONOMIC, {"coupling": "dc"}, 2),
        ("a loss curve under self_consumption", PRODUCT._replace(controller="self_consumption"), CURVE, 2),
        ("a loss curve under forecast", PRODUCT._replace(controller="forecast"), CURVE, 2),
        ("a survival target, a given battery", PRODUCT._replace(**FULL), TARGET, 3),
        ("a survival target, the economic size", ECONOMIC._replace(**FULL), TARGET, 3),
        ("a survival target that sets the size", ECONOMIC._replace(capex_per_kwh=900.0, **FULL), TARGET, 3),
    ):
        ratio = seconds(params._replace(**feature)) / seconds(params)
        figure(label, f"{ratio:.1f} times", str(most), ratio <= most)
    figure(
        "what outage_h adds to a row",
        f"{1e3 * (seconds(PRODUCT._replace(**OUTAGE)) - seconds(PRODUCT)):.1f} ms",
    )
    curve_s = seconds(PRODUCT._replace(**CURVE))
    figure("a loss curve with foresight, a given battery", f"{curve_s:.2f} s", "0.5 s", curve_s <= 0.5)
    figure(
        "the same, the economic size",
        f"{best_seconds(lambda: size(site, ECONOMIC._replace(**CURVE)), 1):.1f} s",
    )


if __name__ == "__main__":
    main()
