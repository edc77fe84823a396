design: {points: 1024}
networks:
  generator: ishigami
  x1: {from: -3.14159265, to: 3.14159265}
  x2: {from: -3.14159265, to: 3.14159265}
  x3: {from: -3.14159265, to: 3.14159265}
  idle: {from: 0, to: 1}
  noise: [0, 8]
  replicates: 2
reliability: false
