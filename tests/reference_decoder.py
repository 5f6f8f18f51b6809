"""Watson's n-best token passing in plain Python, with no pruning: an oracle for the core.

A path is the tuple of its significant labels. A place holds {path: cost} for its n best paths.
An HMM is a list of (tied state, [cost of staying, of stepping, of skipping]).
"""

import math
from collections import defaultdict


def decode(network, hmms, scores, n, significant=lambda label: True):
    def offer(places, place, tokens, cost, output=0):
        before = dict(places[place])
        for path, so_far in list(tokens.items()):
            path += (output,) if output and significant(output) else ()
            if so_far + cost < places[place].get(path, math.inf):
                places[place][path] = so_far + cost
        places[place] = dict(sorted(places[place].items(), key=lambda token: token[1])[:n])
        return places[place] != before

    def follow_epsilons(states):
        pending = list(states)
        while pending:
            state = pending.pop()
            for label, output, cost, target in network.arcs(state):
                if label == 0 and offer(states, target, states[state], cost, output):
                    pending.append(target)

    states, inside = defaultdict(dict, {network.start(): {(): 0.0}}), {}
    follow_epsilons(states)
    for frame in scores:
        moved = defaultdict(dict)  # by (HMM, where its arc leads, position in the HMM)
        for state, tokens in states.items():
            for label, output, cost, target in network.arcs(state):
                if label:
                    emission = -frame[hmms[label - 1][0][0]]
                    offer(moved, (label, target, 0), tokens, cost + emission, output)
        for (label, target, at), tokens in inside.items():
            hmm = hmms[label - 1]
            for to, cost in zip(range(at, len(hmm)), hmm[at][1], strict=False):
                offer(moved, (label, target, to), tokens, cost - frame[hmm[to][0]])
        states, inside = defaultdict(dict), moved
        for (label, target, at), tokens in inside.items():
            hmm = hmms[label - 1]
            if len(hmm) - at <= 2:
                offer(states, target, tokens, hmm[at][1][len(hmm) - at])
        follow_epsilons(states)

    ends = defaultdict(dict)
    for state, tokens in states.items():
        offer(ends, "end", tokens, network.final_weight(state))
    return list(ends["end"].items())
