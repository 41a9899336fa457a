\ Five made-up power plants meet a demand of 900 MW at least cost.
Minimize
 cost: 20 coal + 28 gas + 45 peaker + 8 hydro + 32 biomass
   + [ 0.02 coal^2 + 0.04 gas^2 + 0.1 peaker^2 + 0.06 hydro^2 + 0.05 biomass^2
       + 0.02 gas * peaker ] / 2
Subject To
 demand: coal + gas + peaker + hydro + biomass = 900
 emissions: 0.9 coal + 0.4 gas + 0.6 peaker <= 424
 pipeline: gas + 1.5 peaker <= 400
Bounds
 100 <= coal <= 450
 gas <= 350
 peaker <= 150
 hydro <= 200
 biomass <= 120
End
