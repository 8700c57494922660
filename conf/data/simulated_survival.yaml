# 400 simulated subjects under proportional hazards, with ties and censoring. Offline.
