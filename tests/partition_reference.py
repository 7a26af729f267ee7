"""Cache partitioning with full knowledge, file by file."""


def reference_plans(common, personal, weights, devices, dynamic, capacities):
    """Return each holder's files, six-part hit ratio and slots. A taste is a static and a dynamic dict."""
    weights = {n: 1 if n in capacities else weights.get(n, 0) for n in personal}

    def parts(file, holder):
        found = []
        for kind, on in ((0, 1), (1, dynamic)):
            others = sum(weights[n] * taste[kind].get(file, 0) for n, taste in personal.items() if n != holder)
            own = personal[holder][kind].get(file, 0)
            found += [on * common[kind].get(file, 0), on * own / devices, on * others / devices]
        return found

    files = {file for taste in (common, *personal.values()) for term in taste for file in term}
    scores = {file: sum(parts(file, min(capacities))) for file in files}
    best = sorted((file for file in files if scores[file]), key=lambda file: (-scores[file], file))
    held, rest = {holder: set() for holder in sorted(capacities)}, []
    for file in best[: sum(capacities.values())]:
        wishes = {holder: parts(file, holder)[1] + parts(file, holder)[4] for holder in held}
        keenest = max(wishes, key=wishes.get)
        if wishes[keenest] and len(held[keenest]) < capacities[keenest]:
            held[keenest].add(file)
        else:
            rest.append(file)
    for file in rest:
        held[next(holder for holder in held if len(held[holder]) < capacities[holder])].add(file)
    plans = {}
    for holder, stored in held.items():
        rows = [parts(file, holder) for file in stored]
        slots = [sum(row.index(max(row)) == part for row in rows) for part in range(6)]
        plans[holder] = stored, [sum(row[part] for row in rows) for part in range(6)], slots
    return plans
