"""The root of Tables 3 and 4 of Acharya, Das and Sundaram (2001): from the equations, and as it was printed."""

import ratinglattice as rl

equations = rl.reproduce("ads")
published = rl.reproduce("ads", as_published=True)

notes = equations[["table", "node", "column", "printed"]].assign(
    equations=equations["value"], as_published=published["value"]
)
print(notes.query("table >= 3 and node == 'root'").round(6).to_string(index=False))

apart = published[published["difference"].abs() > 1e-6]
print(f"\nWith the four departures, {len(published) - len(apart)} of {len(published)} cells match. The others:")
print(apart.round(6).to_string(index=False))
