"""The tuning constants of ConditionalKITE's model. docs/conditional.md has their formulas.

The other files keep only shapes of batches, guards against rounding and the precision of solvers.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Model:
    """The model's constants: round numbers, each with its reason. The rest is learned from data."""

    # Features.
    #: A number has its normal score and the next cosine modes: enough for a parabola or a wave.
    number_features: int = 3
    #: The cosines are of Φ(score / this), so that they still follow a curve in the tails.
    cosine_scale: float = 1.5
    #: A feature is dropped if the earlier ones leave less than this share of its variance.
    collinearity_tolerance: float = 0.02
    #: A category keeps so many contrasts: those that so many of its partners explain best.
    contrasts: int = 6
    contrast_guides: int = 8
    #: Chosen for their dependence, they hold the noise of up to this many degrees of freedom.
    contrast_degrees: int = 12
    #: Columns with the same ranks are copies if chance would give fewer such matches than this.
    chance_copies: float = 0.01

    # Evidence.
    #: The length of a node's list of candidates. A hub's other edges are found from their far ends.
    candidates: int = 24
    #: The share of a feature's variance that nothing explains, so that near copies stay apart.
    nugget: float = 1e-3
    #: Ranks blur a normal score, which adds about this over n.
    rank_nugget: float = 0.5
    #: A z-score that chance seldom gives: p is about 0.003.
    significant_z: float = 3
    #: A pair is nonlinear if it shares this much more variance than a Gaussian copula would,
    least_departure: float = 0.02
    #: and by this many standard errors, since thousands of pairs are tried.
    departure_z: float = 5
    #: Two columns are discrete if the product of their discreteness, from 0 to 1, is above this.
    discrete: float = 0.1
    #: A correlation on under this share of the rows is shrunk until its noise is no larger.
    least_overlap: float = 0.4
    #: A pair is tested within the strata of this many third columns,
    mediators: int = 2
    #: which have so few rows that a straight line fits any curve within one.
    stratum_rows: int = 8

    # Neighbourhood selection.
    #: Rounds of regressing and weighing, with so many EM steps in each. More change little.
    rounds: int = 4
    em_steps: int = 2
    #: The share of the last round's state that is kept, without which rivals swap for ever.
    damping: float = 0.35
    #: A node is conditioned on this many neighbours' worth of features.
    active_set: int = 8
    #: Two causes are dependent given their effect. So z is at most this times z given nothing.
    collider_bound: float = 2
    #: No regression fits exactly. This share of z given nothing is as much noise as chance is.
    misspecification: float = 0.04
    #: A real edge's z comes from normals around ± these values, which widen by this share of them.
    effect_sizes: tuple[float, ...] = (3, 4, 5.5, 7.5, 10, 14, 20, 30)
    effect_spread: float = 0.17
    #: The precisions of normal priors on the slopes of a pair's prior log-odds: the intercept, the
    #: ends' higher and lower degree, their shared neighbours, and the agreement of signs.
    slope_precisions: tuple[float, ...] = (0.01, 0.2, 1, 2, 2)
    #: Each degree has this added before its log is taken, as in Jeffreys' prior for a count.
    degree_pseudocount: float = 0.5
    #: Paths are followed through this many of each node's likeliest neighbours.
    path_neighbours: int = 4
    #: The prior's terms for paths and for agreement level off beyond this many paths, or this z.
    saturation: float = 0.5
    #: The log Bayes factor of a pair that is no candidate, which is about that of z = 1.
    outsider_log_factor: float = -1
    #: Beyond these log-odds, an error of the model is likelier than one of chance. Further
    #: evidence counts for this share.
    log_odds_cap: float = 3
    slope_beyond_cap: float = 0.125

    # Order MCMC.
    #: A node has so many candidate parents. Every set of them is scored: 2 to this power.
    parents: int = 8
    #: Before the table is seen, a node expects this many parents and children.
    expected_degree: float = 3
    #: The share of an arc's log prior that comes from neighbourhood selection. The rest is flat,
    #: so that the two can still correct each other.
    learned_prior: float = 0.5
    #: The log prior odds of a required arc. A larger number would swamp the sums of scores.
    required_odds: float = 30
    #: A family's fit is taken to use the degrees of freedom of this many parents.
    typical_parents: int = 2
    #: A parent costs the BIC's ½ log n, and each further degree of freedom this times log n.
    feature_penalty: float = 0.2
    #: The number of Markov chains, and of positions that a node chooses among in one move.
    chains: int = 8
    proposals: int = 8
    #: The sweeps after the first choice of candidate parents, and after the second.
    first_sweeps: int = 12
    sweeps: int = 24
    #: Annealing starts so hot that the mean log Bayes factor of a node's parents is at most this.
    annealed_score: float = 10
    #: The chains disagree if two differ on this share of the edges. Real tables reach 0.1.
    chain_tolerance: float = 0.15

    # The ridge.
    #: This is added to the diagonal of the features' correlations: as much noise as signal.
    ridge: float = 1
    #: A number's cosines count for this much beside its normal score.
    cosine_weight: float = 0.5

    # The probability, the score and the size.
    #: Within this of 0 or 1 the sampler tells nothing, and the score takes a pair as certain.
    probability_clip: float = 0.01
    #: In the score, the log of each rank counts for this much beside the log-odds.
    rank_weight: float = 0.5
    #: So many pairs for each node count as equally strong, or a few near copies set the scale.
    leading_pairs: float = 0.25
    #: The least probability of a default edge. The cut that gives the best F1 is half that F1.
    least_probability: float = 0.25
    #: If this share of those pairs is expected to be false, the graph may have as many pairs below
    #: the table's own gap in strength as above it. With half the share it may have twice as many.
    doubtful_share: float = 0.07
    #: The least probability with ``fdr``, so that sure edges pay for no improbable ones.
    least_with_fdr: float = 0.3

    # Arrows.
    #: Chance gives a Gaussian pair a larger log-likelihood ratio of its two directions once in 20.
    least_asymmetry: float = 3
    #: The most log-odds that a pair has by itself. The sampler's, for a collider, reach 5.
    most_lean: float = 4
    #: Skewed noise bends a line the wrong way round, so a monotone curve gives no sure arrow.
    most_monotone_lean: float = 1.5

    # Series.
    #: Of a variable's candidates, so many are from the past for each one from its own row.
    lagged_per_present: float = 2
    #: A variable's own past includes a mean that fades over this many steps.
    memory: float = 12
    #: Two random walks share a drift by chance, which adds this to the variance of their z-score
    #: (Dickey and Fuller 1979). Other slow series get as much of it as they are predictable.
    drift: float = 0.5

    # Signs.
    #: A partial correlation is given at most so many features, and one for so many rows.
    most_given: int = 48
    rows_per_feature: int = 5
    #: A sign needs this z-score, which is the 1% level,
    sign_z: float = 2.58
    #: and its line must hold this share of what the pair's departure from a line holds.
    least_linear_share: float = 0.25
