import {html, svg, number, when} from './dom.js';

const height = 190, left = 46, top = 10, bottom = 22;

function ticks(most) {
  const size = 10 ** Math.floor(Math.log10(most / 2)), step = size * [1, 2, 5, 10].find(n => most / (n * size) <= 5);
  return Array.from({length: Math.floor(most / step) + 1}, (_, i) => i * step);
}

// chart stacks what is committed, reserved and approved. The ledger keeps no past
// of what was reserved, so samples has what this page has seen of that.
export function chart(times, exposure, samples, width) {
  const now = exposure.now, limit = Number(now.amount), last = times.length - 1, step = times[1] - times[0];
  const reserved = times.map(t => Math.max(0, ...samples.filter(s => s.at > t - step && s.at <= t).map(s => s.reserved)));
  reserved[last] = Number(now.reserved);
  const layers = {committed: exposure.committed, reserved, approved: exposure.approved};
  const totals = times.map((_, i) => exposure.committed[i] + reserved[i] + exposure.approved[i]);
  const most = 1.08 * Math.max(limit, ...totals) || 1;
  const x = i => (left + (width - left) * i / times.length).toFixed(1), y = value => (top + (height - top - bottom) * (1 - value / most)).toFixed(1);
  const edge = values => values.flatMap((value, i) => [`${x(i)},${y(value)}`, `${x(i + 1)},${y(value)}`]);

  let floor = times.map(() => 0);
  const areas = Object.entries(layers).map(([name, values]) => {
    const below = floor;
    floor = floor.map((value, i) => value + values[i]);
    return svg('polygon', {class: name, points: [...edge(floor), ...edge(below).reverse()].join(' ')});
  });
  const days = times[last] - times[0] > 2 * 86400e3;
  const label = i => svg('text', {x: x(i && i + 1), y: height - 4, 'text-anchor': i === 0 ? 'start' : i === last ? 'end' : 'middle'},
    new Date(times[i]).toLocaleString(undefined, days ? {month: 'short', day: 'numeric'} : {hour: 'numeric', minute: '2-digit'}));
  const title = `${now.unit}, ${now.window}`;
  return html('figure', {},
    html('figcaption', {}, html('strong', {}, title),
      [['committed', now.committed], ['reserved', now.reserved], ['approved', now.approved], ['limit', limit]].map(([name, value]) =>
        html('span', {}, html('i', {class: name}), `${name} ${number(value)}`))),
    svg('svg', {viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': `Exposure in ${title}`},
      ticks(most).map(value => [
        svg('line', {class: 'grid', x1: left, x2: width, y1: y(value), y2: y(value)}),
        svg('text', {x: left - 6, y: y(value), dy: 4, 'text-anchor': 'end'}, value.toLocaleString(undefined, {notation: 'compact', maximumSignificantDigits: 3})),
      ]),
      areas,
      svg('line', {class: 'limit', x1: left, x2: width, y1: y(limit), y2: y(limit)}),
      [0, last / 2, last].map(label),
      times.map((t, i) => svg('rect', {class: 'probe', x: x(i), y: top, width: (width - left) / times.length, height: height - top - bottom},
        svg('title', {}, [when(t), ...Object.entries(layers).map(([name, values]) => `${name} ${number(values[i])}`)].join('\n'))))));
}
