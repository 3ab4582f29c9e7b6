// Draws each chart once it is not hidden, and marks the page ready when all are drawn.

const DRAWERS = {
  ranking: drawRanking, tornado: drawTornado, distribution: drawDistribution, profile: drawProfile, outcome: drawOutcome,
  heatmap: drawHeatmap, threshold: drawThreshold, cliff: drawCliff, costCurve: drawCostCurve, dispatch: drawDispatch,
  breakEven: drawBreakEven, pareto: drawPareto, backupPrice: drawBackupPrice, survival: drawSurvival, survivalMap: drawSurvivalMap,
};

async function drawVisibleCharts() {
  fitCharts();
  for (const element of document.querySelectorAll("[data-chart]:not(.js-plotly-plot)")) {
    if (element.closest("[hidden]")) continue;
    await DRAWERS[element.dataset.chart](element);
    await new Promise((resume) => setTimeout(resume)); // The page can be read while the rest is drawn.
  }
}

drawVisibleCharts().then(() => { document.body.dataset.ready = "true"; });
