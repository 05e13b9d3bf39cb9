import type { Args } from '../../../config/args.ts';
import { ConfigError, type Place } from '../../../config/diagnostics.ts';
import type { SectionType } from '../../../config/keywords.ts';
import { parseName } from '../../../config/values.ts';
import { schemeOf } from './schemes.ts';

export interface User {
  name: string;
  password: string;
  hashed: boolean;
  groups: string[];
}

export interface Userlist {
  name: string;
  users: Map<string, User>;
  groups: Set<string>;
  hasHashes: boolean;
  /** Users and groups may name each other before they are declared. */
  memberships: { user: string; group: string; place: Place }[];
}

const parseList = (args: Args, what: string): string[] => args.next(what).split(',').filter(Boolean);

export const USERLIST: SectionType<Userlist> = {
  name: 'userlist',
  args: '<name>',
  doc: 'Users, passwords and groups for Basic authentication.',
  open: (args) => ({
    name: parseName(args.next('a name')),
    users: new Map(),
    groups: new Set(),
    hasHashes: false,
    memberships: [],
  }),
  nameOf: ({ name }) => name,
  keywords: [
    {
      name: 'group',
      args: '<name> [users <user>,…]',
      doc: 'Declares a group.',
      parse(list, args, { place }) {
        const group = parseName(args.next('a name'));
        list.groups.add(group);
        if (!args.accept('users')) return;
        for (const user of parseList(args, 'a list of users')) list.memberships.push({ user, group, place });
      },
    },
    {
      name: 'user',
      args: '<name> [password <hash>|insecure-password <text>] [groups <group>,…]',
      doc: 'Declares a user, with a hashed or a plain password.',
      parse(list, args, scope) {
        const user: User = { name: args.next('a name'), password: '', hashed: true, groups: [] };
        while (!args.done) {
          const option = args.oneOf(['password', 'insecure-password', 'groups']);
          if (option !== 'groups') [user.password, user.hashed] = [args.next('a password'), option === 'password'];
          else {
            for (const group of parseList(args, 'a list of groups'))
              list.memberships.push({ user: user.name, group, place: scope.place });
          }
        }
        if (list.users.has(user.name)) return scope.warn(`the user '${user.name}' is declared twice; the first counts`);
        if (user.hashed && !schemeOf(user.password))
          scope.warn(`'${user.name}' cannot log in: the password is missing, or not a hash of a known kind`);
        list.users.set(user.name, user);
        list.hasHashes ||= user.hashed;
      },
    },
  ],
  finish(list, scope) {
    for (const { user, group, place } of list.memberships.splice(0)) {
      scope.attempt(() => {
        const member = list.users.get(user);
        if (!member) throw new ConfigError(`userlist '${list.name}' has no user '${user}'`);
        if (!list.groups.has(group)) throw new ConfigError(`userlist '${list.name}' has no group '${group}'`);
        member.groups.push(group);
      }, place);
    }
  },
};
