"""The keys of kin and partners, added to a generated scenario."""

from combinations.assumptions import without
from combinations.generator import SIDES, Generator


def for_lives(given):
    """Without what `simulate` refuses."""
    keys = without(given, "simulation", "ax", "method", "open_group", "constraints", "net_migration", "overdraft")
    keys = without(keys, "convention", "movers", "cap_at") | {"max_miss": 0.05}  # lives need rates
    keys.get("births", {}).pop("mothers", None)
    keys.get("targets", {}).pop("totals", None)
    for name in ("changes", "uncertainty", "totals", "targets"):
        if "net_migration" in str(keys.get(name)) or (name == "targets" and "emigration" in keys.get(name, ())):
            keys = without(keys, name, "uncertainty")
    return keys


def with_kin(made):
    if made.sexes != ["female", "male"]:
        return made.keys
    later = {"sex": "male", "by_age": {20: made.number(0.04, 0.06), 50: 0}}
    return made.keys | {"kin": made.pick({"age_gap": made.number(-2, 6)}, {"male_fertility": later})}


def with_partners(seed, folder):
    """The extra dimension says who has a partner. None where the scenario cannot have any."""
    made = Generator(seed, folder, "independent")
    if made.sexes != ["female", "male"] or not made.aged or made.static:
        return None
    keys, (alone, paired) = without(for_lives(made.keys), "prevalence", "sample_size"), SIDES
    if "fertility" in keys:
        rule = keys["births"].get("state", {})
        born_alone = {"dimension": "side", "to": alone, "value": 1}
        keys["births"]["state"] = [rule, born_alone] if "from" in rule else rule | {"side": alone}
    partners = {"states": paired, "widowed": alone, "age_gap": {"mean": made.number(0, 4), "sd": made.number(1, 5)}}
    partners |= {"replicates": made.pick(2, 3), "burn_in": made.width * made.pick(0, 2)}
    partners |= {"within": "region"} if made.regions and made.chance(0.8) else {}
    multipliers = without(made.keys.get("simulation", {}), "people", "relative_risks")  # its people have no ages
    return keys | {"simulation": multipliers | {"partners": partners}}
