// What the user has chosen lives in the address, so that it survives a reload and can be shared.

const read = () => new URLSearchParams(location.hash.slice(1));

export const chosen = (name) => read().get(name) ?? "";

export function addressWith(changes) {
  const choices = read();
  for (const [name, value] of Object.entries(changes)) {
    if (value) choices.set(name, value);
    else choices.delete(name);
  }
  return `#${choices}`;
}

export const choose = (changes) => history.replaceState(null, "", addressWith(changes));
