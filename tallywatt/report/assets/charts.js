// Draws each <canvas data-chart> with Chart.js. The attribute holds `Chart.spec()` of blocks.py.

const PALETTE = ["green", "blue", "sun", "rust", "violet", "teal", "rose", "slate"];
const PRINT_SIZE = { half: [400, 270], wide: [830, 270] };

const pageStyle = getComputedStyle(document.body);
const colourOf = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const significant = (value, digits) =>
  (value !== 0 && Math.abs(value) < 1e-4
    ? value.toExponential(digits - 1).replace(/\.?0+e/, "e")
    : value.toLocaleString("en", { maximumSignificantDigits: digits })
  ).replaceAll("-", "−");

Chart.defaults.font.family = pageStyle.fontFamily;
Chart.defaults.color = colourOf("quiet");

function dataset(spec, series, index) {
  const colour = colourOf(series.colour ?? PALETTE[index % PALETTE.length]);
  const x = series.x ?? spec.x;
  const data = spec.scaled ? series.values.map((y, i) => ({ x: x[i], y })) : series.values;
  const common = { label: series.name, data, borderColor: colour, backgroundColor: colour };
  if (spec.kind !== "lines" && !series.style) {
    const share = x.length > 60 ? 1 : 0.86;
    if (series.saving) common.backgroundColor = series.values.map((value) => (value < 0 ? colourOf("rust") : colour));
    return { ...common, type: "bar", order: 1, maxBarThickness: 96, categoryPercentage: share, barPercentage: 1 };
  }
  const points = series.style === "points";
  // A value between two gaps has no line, and would not be seen.
  const alone = (i) => series.values[i - 1] == null && series.values[i + 1] == null;
  const marked = !spec.steps && spec.kind === "lines" && !series.style && x.length <= 16;
  return {
    ...common,
    type: "line",
    stack: `line ${index}`,
    showLine: !points,
    stepped: spec.steps ? "middle" : false,
    borderWidth: series.style === "dashed" ? 1.5 : 2,
    borderDash: series.style === "dashed" ? [5, 4] : [],
    pointStyle: points || marked ? "circle" : "line",
    pointRadius: series.values.map((_, i) => (points ? 3 : marked ? 2 : alone(i) ? 5 : 0)),
  };
}

// Only powers of ten are labelled, unless the axis spans too few of them.
function logTick(value, index, ticks) {
  const decades = Math.log10(ticks.at(-1).value / ticks[0].value);
  const leading = Number(value.toExponential(3).split("e")[0]);
  return decades < 0.7 || leading === 1 || (decades < 2 && [2, 5].includes(leading)) ? significant(value, 6) : null;
}

function numberAxis(label, log) {
  return {
    type: log ? "logarithmic" : "linear",
    title: { display: Boolean(label), text: label },
    border: { display: false },
    grid: { color: ({ tick }) => colourOf(tick?.value === 0 ? "slate" : "rule"), tickLength: 0 },
    ticks: { padding: 6, ...(log ? { callback: logTick } : { maxTicksLimit: 7, callback: (v) => significant(v, 9) }) },
  };
}

function labelAxis(spec) {
  const hours = spec.x.every((label) => /^\d\d:\d\d$/.test(label));
  const level = hours || spec.x.length > 40 || spec.x.every((label) => /^\d+ [A-Z][a-z]{2}( \d\d)?$/.test(label));
  // Names often differ only in a number at the end, so the middle is what goes.
  const longest = spec.x.length > 6 ? 16 : 28;
  const short = (label) => (label.length > longest ? `${label.slice(0, longest - 6)}…${label.slice(-5)}` : label);
  return {
    title: { display: Boolean(spec.xLabel), text: spec.xLabel },
    grid: { display: false },
    offset: true,
    ticks: {
      maxRotation: level ? 0 : 90,
      autoSkipPadding: level ? 14 : 0,
      callback: (i) => (hours && spec.x.length > 12 && !/^(0[0369]|1[258]|21):00/.test(spec.x[i]) ? null : short(spec.x[i])),
    },
  };
}

// A line that is flat but for rounding must look flat.
function lineRange(spec) {
  if (spec.logY) return {};
  if (spec.fromZero) return { beginAtZero: true };
  const first = spec.series.flatMap((series) => series.values).find((value) => value !== null) ?? 0;
  return { suggestedMin: first - 1e-3 * Math.abs(first), suggestedMax: first + 1e-3 * Math.abs(first) };
}

function drawChart(canvas) {
  const spec = JSON.parse(canvas.dataset.chart);
  const stacked = spec.kind === "stacked";
  const x = spec.scaled ? numberAxis(spec.xLabel, false) : labelAxis(spec);
  const y = { ...numberAxis(spec.yLabel, spec.logY), ...(spec.kind === "lines" ? lineRange(spec) : {}) };
  new Chart(canvas, {
    type: spec.kind === "lines" ? "line" : "bar",
    data: { labels: spec.scaled ? undefined : spec.x, datasets: spec.series.map((s, i) => dataset(spec, s, i)) },
    options: {
      animation: false,
      locale: "en",
      maintainAspectRatio: false,
      devicePixelRatio: Math.max(2, devicePixelRatio), // sharp on paper too
      interaction: { mode: spec.series.some((s) => s.x) ? "nearest" : "index", intersect: false },
      scales: { x: { ...x, stacked }, y: { ...y, stacked } },
      plugins: {
        legend: {
          display: spec.series.length > 1,
          position: "bottom",
          labels: { usePointStyle: true, boxHeight: 8, sort: (a, b) => a.datasetIndex - b.datasetIndex },
        },
        tooltip: {
          filter: (item) => item.parsed.y !== null,
          callbacks: { label: (item) => `${item.dataset.label}: ${significant(item.parsed.y, 5)}` },
        },
      },
    },
  });
}

const drawCharts = (root) => root.querySelectorAll("canvas").forEach(drawChart);
const dropCharts = (root) => root.querySelectorAll("canvas").forEach((canvas) => Chart.getChart(canvas)?.destroy());

// A browser lays out the paper without telling scripts its width.
addEventListener("beforeprint", () => {
  for (const chart of Object.values(Chart.instances)) {
    chart.resize(...PRINT_SIZE[chart.canvas.closest(".wide") ? "wide" : "half"]);
  }
});
addEventListener("afterprint", () => Object.values(Chart.instances).forEach((chart) => chart.resize()));

drawCharts(document);
