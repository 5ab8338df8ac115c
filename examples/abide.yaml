# Autism against control in ABIDE's band-passed region time series. Give --atlas: CC200, with a network column.
spec_version: 1
networks:
  sliding:
    windows: {length: 15, step: 1}
    nodes: {method: atlas}
    edges: {store: false}
    measures:
      flexibility: {}
  blocks:
    windows: {length: 70s}
    nodes: {method: atlas}
    measures:
      turnover: {}
      motifs:
        sizes: [[2, 2], [3, 2]]
        null_model: {method: degree-preserving, n: 20, interlayer: keep}
    surrogates: {n: 19}
group:
  states: {network: blocks, k: 4}
  tests:
    flexibility:
      network: sliding
      measure: regions.flexibility
      compare: &diagnosis {column: group, levels: [autism, control]}
      covariates: &covariates [age, mean_fd]
      correction: max-t
    turnover:
      network: blocks
      measure: regions.turnover
      compare: *diagnosis
      covariates: *covariates
      correction: max-t
    motifs:
      network: blocks
      measure: motiftotals.count
      compare: *diagnosis
      covariates: *covariates
    noise:
      network: blocks
      measure: nulls.z
      against: 0
