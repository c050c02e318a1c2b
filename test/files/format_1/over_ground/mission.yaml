# Written for format 1. Every later release must read the files in this directory as they are.
format: 1
origin: {lat: 36.26417, lon: -84.26}
terrain: {sample: jacksboro}
buildings: {file: buildings.geojson}
area: {min: [-120, -120], max: [120, 120]}
altitude: {min: 20, max: 80}
users: {generate: {count: 12, seed: 3}}
radio: {max_path_loss_db: 78}
fleet: {count: 2, base: [0, 0], return_z_m: 150, return_step_m: 4}
wind: {speed_m_s: 3, from_deg: 270}
planner: {optimizer: greedy, seed: 1}
