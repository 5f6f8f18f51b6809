// Evaluates one parse as SISR 1.0 says. The value of this file is a function from the request
// that scripts.py writes to the answer, both as JSON.
(function () {
  const begin = globalThis.begin;
  delete globalThis.begin;
  const { parse, stringify } = JSON;
  const { keys, defineProperty } = Object;

  // A scope is a function that evaluates code inside itself. Made by Function, it cannot see ours.
  const SCOPE = "(function ($code) { return eval($code); })";
  const scopes = new Map();
  const scopeOf = (source) => scopes.get(source) || Function("return " + SCOPE)();

  // A rule's tags share their variables. Those of the header lie behind a guard.
  // `$` is the name that drafts of the standard had for `out`.
  const inRule = Function("$guard", `with ($guard) return function (out, rules, meta, $next) {
    var $ = out, $first = out, $code;
    while (($code = $next()) !== undefined) eval($code);
    return $ === $first ? out : $;
  };`);

  const guardOf = (scope) => new Proxy({}, {
    has(_, name) {
      try { return name !== "eval" && (scope(name), true); } catch { return false; }
    },
    get: (_, name) => (typeof name === "string" ? scope(name) : undefined),
    set(_, name) { throw new TypeError(`the global '${name}' is read-only in a rule`); },
  });

  function refuseUndeclared() {
    for (const name of keys(globalThis))
      throw new ReferenceError(`'${name}' is assigned without 'var'`);
  }

  function run(program) {
    let at = 0;
    for (; program[at][0] === "header"; ++at) {
      const [, number, source, code] = program[at];
      begin(number);
      scopes.set(source, scopeOf(source)(code + "\n;" + SCOPE));
      refuseUndeclared();
    }

    function apply() {
      const [, name, source, text, known] = program[at++];
      const own = { text }, rules = {}, meta = {};
      let latest, tagged = false;
      const offer = (object, key, value) => defineProperty(object, key, { value, writable: true });
      offer(rules, "latest", () => latest && latest.value);
      offer(meta, "latest", () => latest && latest.meta);
      offer(meta, "current", () => own);

      function nextTag() {
        refuseUndeclared();
        while (program[at][0] === "rule") {
          latest = apply();
          if (latest.name) [rules[latest.name], meta[latest.name]] = [latest.value, latest.meta];
        }
        const [kind, number, code] = program[at++];
        if (kind !== "tag") return undefined;
        tagged = true;
        begin(number);
        return code;
      }

      const out = inRule(guardOf(scopeOf(source)))({}, rules, meta, nextTag);
      const value = known ? known[0] : tagged ? out : latest ? latest.value : text;
      return { name, value, meta: own };
    }
    return apply().value;
  }

  return function (line) {
    const request = parse(line);
    try {
      if (request.run) return stringify({ value: run(request.run) });
      request.check.forEach((code, number) => { begin(number); Function(code); });
      return "{}";
    } catch (error) {
      const problem = error === null ? "out of memory" : String(error).slice(0, 300);
      return stringify({ error: `failed (${problem})` });
    }
  };
})();
