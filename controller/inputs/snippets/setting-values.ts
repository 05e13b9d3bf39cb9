import type { EditAction } from '../../model/actions.ts';
import { namesReadBy, requestTexts } from '../../settings/snippet-variables.ts';
import type { RouteSetup } from '../actions/route-setup.ts';
import { definedName } from '../actions/text.ts';
import { type Variables, set } from './variables.ts';

/** Works out the variables of snippets that the route's settings read at this stage. */
export function settingValueActions(
  variables: Variables,
  setup: RouteSetup,
  stage: 'request' | 'response',
): EditAction[] {
  const { settings: s, requestHeaders, responseHeaders } = setup;
  const headers =
    stage === 'request'
      ? [...requestHeaders, ...(setup.fastcgiParams ?? [])]
      : [...responseHeaders, ...(s.addedResponseHeaders ?? [])];
  const names = namesReadBy([...(stage === 'request' ? requestTexts(s) : []), ...headers.map(({ value }) => value)]);
  const actions: EditAction[] = [];
  for (const name of names) {
    const value = variables.text([{ variable: name }], { stage, before: actions });
    actions.push(set(definedName(name), value));
  }
  return actions;
}
