# Whether turnover differs between autism and control in ABIDE, whatever the window, the edges and the links counted.
spec_version: 1
networks:
  blocks:
    windows: {length: 70s}
    nodes: {method: atlas}
    edges: {store: false}
    measures: {turnover: {}}
    surrogates: {n: 9, sweep: true}
    sweep:
      windows.length: [30s, 70s, 110s]
      edges.intralayer: [pearson, spearman, phase, derivative]
      measures.turnover.neighbors: [10, 35]
group:
  tests:
    turnover:
      network: blocks
      measure: sweep.turnover
      compare: {column: group, levels: [autism, control]}
      covariates: [age, mean_fd]
