import { checkPattern, parseHost, stringType } from './values.ts';

/** A host in any of the forms of nginx's `server_name`, or with `**.` for any number of labels. */
export const serverName = stringType('a host name, *.name, **.name, .name, name.* or ~pattern', (text) => {
  if (text.startsWith('~')) {
    checkPattern(text.slice(1));
    return text;
  }
  const [, start = '', name = '', end = ''] = /^(\*\*\.|\.)([^*]*)$/.exec(text) ??
    /^()([^*]*)(\.\*)$/.exec(text) ?? ['', '', text];
  return `${start}${parseHost(name)}${end}`;
});
