// The panels of what agents have set aside: capabilities and holds.
import {html, note, definitions, number, when} from './dom.js';

const maxShown = 100;

const amounts = quantities => quantities.map(q => `${number(q.amount)} ${q.unit}`).join(', ');

export const kinds = [
  {
    singular: 'capability',
    plural: 'capabilities',
    agent: capability => capability.issuer,
    consequence: 'No agent can spend it again, or any capability that was narrowed from it.',
    details: ({parent, terms}) => ({
      'Can still pay': amounts(terms.free),
      'Made for': amounts(terms.amounts),
      'Classes': terms.classes.join(', ') || 'any',
      'Ends': when(terms.expiresAt),
      'Narrowed from': parent,
    }),
  },
  {
    singular: 'hold',
    plural: 'holds',
    agent: hold => hold.agent,
    consequence: 'Its room returns to the budgets. A call that names it is then decided like any other.',
    details: hold => ({
      'Holds': amounts(hold.charges),
      'Since': when(hold.createdAt),
      'Ends': when(hold.expiresAt),
    }),
  },
];

export function terms(kind, item) {
  const {namespace, serviceAccount} = kind.agent(item);
  return definitions({'Agent': `${namespace}/${serviceAccount}`, ...kind.details(item), 'ID': item.id});
}

export function list(kind, items, revoke) {
  if (!items.length) return note('There are none.');
  const shown = items.slice(0, maxShown).map(item => html('article', {'aria-label': `${kind.singular} ${item.id}`},
    terms(kind, item),
    html('div', {class: 'actions'}, html('button', {'data-key': item.id, onclick: () => revoke(item)}, 'Revoke'))));
  const omitted = items.length - shown.length;
  return [shown, omitted > 0 && note(`There are ${omitted} more, which irbudget ${kind.plural} -A lists.`)];
}
