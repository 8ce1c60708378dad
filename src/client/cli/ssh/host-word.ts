/** Without `ssh://`, its port and `USER@`. A user's name has no slash, and a path may have an `@`. */
export function bareHost(word: string): string {
  return word.replace(/^ssh:\/\/([^/]*?)(:\d+)?\/?$/, '$1').replace(/^[^/]*@/, '');
}
