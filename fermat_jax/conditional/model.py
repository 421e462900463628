"""The numbers of ConditionalKITE's model. docs/conditional.md has the formulas that they enter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Model:
    """Round numbers, each with its reason. What depends on the table is learned from the table."""

    # Features and evidence.
    #: A node's candidates. A hub's other edges are found from their far ends.
    candidates: int = 24
    #: The cosines are of Φ(score / this), so that they still follow a curve in the tails.
    tail: float = 1.5
    #: The share of a feature's variance that nothing explains, so that near copies stay apart.
    blur: float = 1e-3
    #: Beyond so many rows, errors of the model outgrow those of chance, and z grows only as n^¼.
    fully_counted_rows: int = 5000
    #: A pair is curved if it shares this much more variance than a Gaussian copula would,
    least_departure: float = 0.02
    #: and by this many standard errors, since thousands of pairs are tried.
    departure_errors: float = 5
    #: It has no sign if that variance is this many times what the line holds.
    mostly_curved: float = 4
    #: A pair's MI must exceed what its features show by this z-score to count as more.
    chance_excess: float = 2
    #: A pair is worth conditioning on, and checking, from this z-score: p is about 0.003.
    likely: float = 3

    # Strata.
    #: A third column separates a pair if its strata leave this share of what its features leave.
    separated: float = 0.5
    #: It is tried only if rows × its MI with each end is above this, which is about z = 4.
    least_reach: float = 5

    # The undirected view.
    #: Rounds of regressing and weighing, with so many EM steps in each. More change little.
    rounds: int = 5
    em_steps: int = 2
    #: The share of the last round's state that is kept, without which rivals swap for ever.
    damping: float = 0.35
    #: A neighbour's weight is its probability to this power, so a doubtful one explains little.
    caution: float = 2.5
    #: Two causes are dependent given their effect. So z is at most this times z given nothing.
    slack: float = 2
    #: Features follow a curve loosely. Beside one, this share of z given nothing counts as noise.
    leak: float = 0.05
    #: So does half that share in a pair with more nats than this, which is ρ = 0.82.
    tight: float = 0.4

    # The directed view.
    #: A node's possible parents. Its table of scores has 2 to this power entries.
    parents: int = 10
    #: The most that it may have at once.
    most_parents: int = 4
    #: Before the table is seen, a node expects this many parents and children.
    expected_degree: float = 3
    #: The rows that a table of categories starts with, spread over its cells (BDeu).
    prior_rows: float = 4
    #: Chains of orders, and the sweeps of each. The first half of the sweeps anneal.
    chains: int = 8
    sweeps: int = 40
    #: Annealing starts so hot that nine nodes in ten have a log Bayes factor under this.
    hottest_score: float = 20

    # The ridge view.
    #: Added to the diagonal of the features' correlations: as much noise as signal.
    ridge: float = 1
    #: A number's cosines count for this much beside its normal score.
    curve_scale: float = 0.5
    #: A level counts half if it has this share of the rows, and this many rows more.
    rare_share: float = 0.02
    rare_rows: float = 10

    # The probability, the ranking and the size.
    #: A table is taken for noise unless some pair is dependent at this level, over all its pairs.
    noise_level: float = 0.025
    #: Beyond these log-odds, an error of the model is likelier than one of chance. Further
    #: evidence counts for this share.
    sure: float = 3
    beyond_sure: float = 0.125
    #: In the ranking, a probability within about this much of 0 or 1 is as good as certain.
    doubt: float = 0.01
    #: The graph has room for each pair above this probability. F1 is best near half its own value.
    worth_keeping: float = 0.3
    #: That is unless its z is under this share of a typical edge's, as the model's errors are.
    faint: float = 0.25
    #: It has at most this many edges for each pair above the table's own gap in strength.
    beyond_gap: float = 1.5
    #: Pairs within this of certainty have room in any case, up to so many for each node.
    certain: float = 0.1
    sparse: float = 1.5
    #: Columns whose normal scores correlate this much share out the evidence for their links.
    near_copy: float = 0.95
