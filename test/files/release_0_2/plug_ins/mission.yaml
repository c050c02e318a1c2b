# The link `steps` loses 80 dB up to `edge_m` to the side, and 120 dB beyond. The flight had `--policy above:z=50`.
format: 1
start: 2027-03-01T08:00:00Z
origin: {lat: 50.5, lon: 7.1, alt_amsl: 100}
terrain: flat
area: {min: [-200, -200], max: [200, 200]}
altitude: {min: 20, max: 60}
users: {generate: {count: 3}}
radio: {link: steps, options: {edge_m: 100}, max_path_loss_db: 100}
fleet: {count: 1, base: [0, 0]}
planner: {evaluations: 100}
