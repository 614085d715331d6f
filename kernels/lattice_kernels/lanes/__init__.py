"""The lanes engine: multi-spin coding, or bit slicing, of a uniformised Markov chain.

A batch runs 256 replicas, its *lanes*. They attempt the same bonds in the same order, with outcomes of their own. A
*plane* is 256 bits, one for each lane, and a site is as many planes as its state has binary digits.

For each step in time, `advance.advance`:

1. chooses how to draw targets, and a rate of attempts that no bond's or harvest's rate exceeds, and fills the
   acceptance masks for it (`advance.plan`, `acceptance`);
2. draws each lane's Poisson number of attempts (`attempts.draw_attempts`);
3. in `attempts.run_attempts`, draws a block of 256 attempts (`circuits.drawing`): for each a first site, a partner for
   each range, a random variate, and any target for the harvests;
4. runs the block through the circuit (`circuits.attempts`), which for each attempt
   a. loads the planes of the first site and its partners, and counts any neighbours that a rate reads,
   b. finds, for each reaction, the lanes that hold its states and are set in its acceptance mask (`circuits.rules`),
   c. changes the bits that the reaction changes in those lanes, and stores the sites,
   d. tries each harvest on its target (`harvest`), and updates the stock counter of a quota;
5. decides the few catches that the circuit left open (`harvest.settle`), and goes back to 3 for the next block;
6. counts the grid (`grid.recount`), and writes a record if one is due.

numba compiles the driver once. The circuits are compiled for each set of rules. See docs/methods/engines.md.

Bhanot, G., Duke, D. and Salvador, R. (1986). Finite-size scaling and the three-dimensional Ising model. Physical Review
B 33, 7841-7844.
Jensen, A. (1953). Markoff chains as an aid in the study of Markoff processes. Skandinavisk Aktuarietidskrift 36, 87-91.
"""
