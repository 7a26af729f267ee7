"""The Shapley scheme worked out in one place, from the whole graph, with networkx and brute force."""

from collections import Counter
from fractions import Fraction
from itertools import combinations
from math import factorial

import networkx as nx


def shapley_values(players, worth):
    """Average each player's marginal worth over all coalitions."""
    n, values = len(players), dict.fromkeys(players, Fraction(0))
    for size in range(n):
        weight = Fraction(factorial(size) * factorial(n - size - 1), factorial(n))
        for coalition in combinations(players, size):
            for player in set(players) - set(coalition):
                values[player] += weight * (worth({*coalition, player}) - worth(set(coalition)))
    return values


def coverage_values(graph, players, share):
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    d = int(Fraction(str(share)) * max(max(row.values()) for row in hops.values()))
    near = [{m for m, far in hops[n].items() if far <= d + 1} for n in players]
    return shapley_values(players, lambda coalition: sum(bool(coalition & area) for area in near))


def paths(graph, community, ties):
    for (m, mate), tie in ties.items():
        if community[m] == community[mate] and nx.has_path(graph, m, mate):
            yield m, tie, min(nx.all_shortest_paths(graph, m, mate))[1:]


def influence(graph, community, ties):
    found = dict.fromkeys(graph.to_directed().edges, 0.0)
    for m, tie, path in paths(graph, community, ties):
        found[m, path[0]] += tie / len(path)
    return found


def line_graphs(graph, community, ties):
    w_i, w_c = Counter(), Counter()
    for m, tie, path in paths(graph, community, ties):
        for other, count in Counter(community[n] for n in path).items():
            if other != community[m]:
                w_i[community[m], other] += tie * count
                w_c[community[m], other] += 1
    return w_i, w_c


def printed_values(nodes, weights, share):
    graph = nx.DiGraph([(a, b, {"weight": w}) for (a, b), w in weights.items() if a in nodes and b in nodes])
    graph.add_nodes_from(nodes)
    apart = dict(nx.all_pairs_dijkstra_path_length(graph))
    d = share * max(max(row.values()) for row in apart.values()) + 1e-9
    near = [{m for m in nodes if apart[m].get(n, d + 1) <= d} for n in nodes]
    return {k: sum(1 / (1 + len(area)) for area in near if area & set(graph[k])) for k in nodes}


def scores(graph, community, ties, share=0.4):
    """Return every policy's scores but the random one's, by label."""
    names = sorted(set(community.values()))
    members = {name: [n for n in sorted(graph) if community[n] == name] for name in names}
    found = {
        "degree": dict(graph.degree),
        "betweenness": {n: 2 * b for n, b in nx.betweenness_centrality(graph, normalized=False).items()},
        "closeness": nx.closeness_centrality(graph),
        "repaired sv": coverage_values(graph, sorted(graph), share),
        "printed sv": printed_values(sorted(graph), influence(graph, community, ties), share),
    }
    for policy, weights in zip(("influence", "connectivity"), line_graphs(graph, community, ties), strict=True):
        joined = nx.Graph(list(weights))
        joined.add_nodes_from(names)
        for reading, standing, within in (
            ("repaired", coverage_values(joined, names, 0), lambda group: coverage_values(graph, group, share)),
            ("printed", printed_values(names, weights, share), lambda group: printed_values(group, ties, share)),
        ):
            powers = found[f"{reading} {policy}"] = {}
            for name in names:
                values = within(members[name])
                powers |= {n: v / (sum(values.values()) or 1) * standing[name] for n, v in values.items()}
    return {label: {n: float(value) for n, value in values.items()} for label, values in found.items()}
