// What the user has chosen lives in the address, so that it survives a reload and can be shared.

const read = () => new URLSearchParams(location.hash.slice(1));

export const chosen = (name) => read().get(name) ?? "";

// Each choice is a step that the browser's Back button undoes.
export function choose(changes) {
  const choices = read();
  for (const [name, value] of Object.entries(changes)) {
    if (value) choices.set(name, value);
    else choices.delete(name);
  }
  if (`${choices}` !== `${read()}`) history.pushState(null, "", `#${choices}`);
}
