# Two visits of each person, as region time series: what repeats between them, and what changes.
spec_version: 1
networks:
  short: &short
    windows: {length: 19}
    nodes: {method: atlas}
    edges: {store: false}
    measures:
      turnover: {}
      links: {}
      motifs: {sizes: [[2, 2]]}
    surrogates: {n: 9}
  long:
    <<: *short
    windows: {length: 39}
  # Communities are slow, so they get networks of their own with few surrogates: enough for an excess.
  shortmodules: &modules
    <<: *short
    measures:
      communities: {repeats: 3}
    surrogates: {n: 3}
  longmodules:
    <<: *modules
    windows: {length: 39}
group:
  correction: holm
  tests:
    turnover:
      network: [short, long]
      measure: summary.turnover
      paired: &visits {column: session, levels: [2, 1]}
      repeated: session
    links:
      network: long
      measure: links.mean
      paired: *visits
      correction: nbs
      threshold: 3.1
      permutations: 1000
