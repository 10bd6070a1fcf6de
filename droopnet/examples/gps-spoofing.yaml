name: gps-spoofing
description: "One GPS receiver is dragged by 5 ppm and stays locked until its converter trips. Defend it with --set sync.integrity={}."
duration: 500
step: 10e-3
record: {every: 0.1}
layout:
  converters: 2
  converter:
    clock: {type: tcxo}
sync: {type: gps}
events:
  - {at: 30, do: spoof, converter: c1, ppm: 5}
