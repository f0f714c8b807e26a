import {html, svg, number, when} from './dom.js';

// These are the chart's height and its margins, in pixels.
const height = 190;
const left = 46;
const top = 10;
const bottom = 22;

const dayMilliseconds = 86400e3;

// ticks returns round values from zero up to most, for the lines of the grid.
function ticks(most) {
  const size = 10 ** Math.floor(Math.log10(most / 2));
  const step = size * [1, 2, 5, 10].find(n => most / (n * size) <= 5);
  return Array.from({length: Math.floor(most / step) + 1}, (_, i) => i * step);
}

// reservedOverTime returns the most that was reserved in the step up to each time.
function reservedOverTime(times, samples, reservedNow) {
  const step = times[1] - times[0];
  const reserved = times.map(time => {
    const inStep = samples.filter(s => s.at > time - step && s.at <= time);
    return Math.max(0, ...inStep.map(s => s.reserved));
  });
  reserved[times.length - 1] = reservedNow;
  return reserved;
}

function legend(title, now) {
  const amounts = {committed: now.committed, reserved: now.reserved, approved: now.approved, limit: now.amount};
  const keys = Object.entries(amounts).map(([name, value]) => html('span', {}, html('i', {class: name}), `${name} ${number(value)}`));
  return html('figcaption', {}, html('strong', {}, title), keys);
}

// chart stacks what is committed, reserved and approved. The ledger keeps no history
// of what was reserved, so that comes from the samples which this page has taken.
export function chart(times, exposure, samples, width) {
  const now = exposure.now;
  const limit = Number(now.amount);
  const last = times.length - 1;
  const reserved = reservedOverTime(times, samples, Number(now.reserved));
  const layers = Object.entries({committed: exposure.committed, reserved, approved: exposure.approved});
  const totals = times.map((_, i) => exposure.committed[i] + reserved[i] + exposure.approved[i]);
  const most = 1.08 * Math.max(limit, ...totals) || 1;

  const plotWidth = width - left;
  const plotHeight = height - top - bottom;
  const x = i => (left + plotWidth * i / times.length).toFixed(1);
  const y = value => (top + plotHeight * (1 - value / most)).toFixed(1);
  const edge = values => values.flatMap((value, i) => [`${x(i)},${y(value)}`, `${x(i + 1)},${y(value)}`]);
  const rule = (name, value) => svg('line', {class: name, x1: left, x2: width, y1: y(value), y2: y(value)});

  const grid = ticks(most).map(value => {
    const text = value.toLocaleString(undefined, {notation: 'compact', maximumSignificantDigits: 3});
    return [rule('grid', value), svg('text', {x: left - 6, y: y(value), dy: 4, 'text-anchor': 'end'}, text)];
  });

  let floor = times.map(() => 0);
  const areas = layers.map(([name, values]) => {
    const below = floor;
    floor = floor.map((value, i) => value + values[i]);
    return svg('polygon', {class: name, points: [...edge(floor), ...edge(below).reverse()].join(' ')});
  });

  const spansDays = times[last] - times[0] > 2 * dayMilliseconds;
  const timeFormat = spansDays ? {month: 'short', day: 'numeric'} : {hour: 'numeric', minute: '2-digit'};
  const label = (time, at, anchor) =>
    svg('text', {x: at, y: height - 4, 'text-anchor': anchor}, new Date(time).toLocaleString(undefined, timeFormat));
  const middle = last / 2;
  const labels = [label(times[0], x(0), 'start'), label(times[middle], x(middle + 1), 'middle'), label(times[last], x(last + 1), 'end')];

  // Each step has an invisible rectangle, whose title shows its amounts under the pointer.
  const tooltips = times.map((time, i) => {
    const lines = [when(time), ...layers.map(([name, values]) => `${name} ${number(values[i])}`)];
    const box = {class: 'probe', x: x(i), y: top, width: plotWidth / times.length, height: plotHeight};
    return svg('rect', box, svg('title', {}, lines.join('\n')));
  });

  const title = `${now.unit}, ${now.window}`;
  const frame = {viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': `Exposure in ${title}`};
  return html('figure', {}, legend(title, now), svg('svg', frame, grid, areas, rule('limit', limit), labels, tooltips));
}
