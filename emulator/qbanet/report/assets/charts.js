// Bar and line charts. Series differ in dash and are named, so none depends on its colour.

const PLOT_HEIGHT = 150;
const MOST_MARKED_POINTS = 24;

/** Rows of [label, value, text, isMain]. */
function barChart(rows) {
  const most = Math.max(...rows.map(([, value]) => value)) || 1;
  return html(
    "div.bars",
    rows.map(([label, value, text, isMain]) => {
      const bar = html(`i.${isMain ? "main" : ""}`);
      bar.style.width = `${(100 * value) / most}%`;
      return [html("span", label), html("span.track", bar), html("b", text)];
    }),
  );
}

/** Round values from zero, the last of which is at least `most`. */
function ticksTo(most, leastStep) {
  const rough = Math.max((most || 1) / 4, leastStep);
  const unit = most >= 3 * 3600 && leastStep === 0 ? 3600 : 1;
  const power = unit * 10 ** Math.floor(Math.log10(rough / unit));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  return Array.from({ length: Math.max(1, Math.ceil(most / step)) + 1 }, (_, tick) => tick * step);
}

/** Holds each reading until the next, since a slope would claim to know what lay between. */
const steps = (points) => points.flatMap(([x, y], at) => [[x, y], [points[at + 1]?.[0] ?? x, y]]);

/** Each series is { name, points: [[x, y]], isStepped }. An axis is { format, leastStep }. */
function lineChart(description, series, xAxis, yAxis) {
  const all = series.flatMap(({ points }) => points);
  const [xTicks, yTicks] = [xAxis, yAxis].map(({ leastStep = 0 }, axis) =>
    ticksTo(Math.max(...all.map((point) => point[axis])), leastStep),
  );
  const across = (x) => (100 * Math.max(x, 0)) / xTicks.at(-1);
  const down = (y) => PLOT_HEIGHT * (1 - y / yTicks.at(-1));
  const line = ({ points, isStepped }, index) => [
    // Only the lines stretch with the page, so that text and marks keep their size.
    svg(
      "svg",
      { viewBox: `0 0 100 ${PLOT_HEIGHT}`, preserveAspectRatio: "none", height: PLOT_HEIGHT },
      svg(`polyline.series-${index}`, {
        points: (isStepped ? steps(points) : points)
          .map(([x, y]) => `${across(x).toFixed(2)},${down(y).toFixed(1)}`)
          .join(" "),
      }),
    ),
    points.length <= MOST_MARKED_POINTS &&
      points.map(([x, y]) =>
        svg(
          `circle.series-${index}`,
          { cx: `${across(x)}%`, cy: down(y), r: 2.5 },
          svg("title", `${xAxis.format(x)}: ${yAxis.format(y)}`),
        ),
      ),
  ];
  const key = ({ name }, index) =>
    legendItem(svg(`polyline.series-${index}`, { points: "-12,0 12,0" }), name);
  return html(
    "figure.chart",
    svg(
      "svg.plot",
      { height: PLOT_HEIGHT + 24, role: "img", "aria-label": description },
      yTicks.map((y) => [
        svg("line.grid", { x1: 0, x2: "100%", y1: down(y), y2: down(y) }),
        svg("text", { x: -8, y: down(y) + 4, "text-anchor": "end" }, yAxis.format(y)),
      ]),
      xTicks.map((x) =>
        svg("text.tick", { x: `${across(x)}%`, y: PLOT_HEIGHT + 18 }, xAxis.format(x)),
      ),
      series.map(line),
    ),
    html("figcaption.legend", series.map(key), html("span.axis", xAxis.name)),
  );
}
