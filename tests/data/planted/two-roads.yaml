design: {points: 64}
networks:
  generator: two_roads
  spread: {from: 10, to: 80}
  memory: {from: 0.5, to: 0.95}
schemes:
  delayed: {lag: {from: 0, to: 5}}
trips: {departures: 5-11}
held_out: {split: fresh}
reliability: false
