name: measured-clock
description: A crystal replayed from a ptp4l log. PTP hides its wander until the link is cut.
duration: 280
step: 10e-3
layout:
  converters: 2
  load: {power: 4000}
  variants:
    # `free` takes the logged servo's corrections out. To see the crystal: droopnet clock measured-clock.log --free
    - clock: {trace: {file: measured-clock.log, free: true}}
    - clock: {type: ocxo}
sync: {type: ptp}
events:
  - {at: 100, do: cut_sync, converter: c1}
