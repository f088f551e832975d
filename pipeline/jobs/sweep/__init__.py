"""Error-rate curves: a study is cut into seeded chunks, which any number of workers measure in any order."""
