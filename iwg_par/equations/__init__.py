"""From a cut mesh to its equations, as four values: `Domain`, `Coefficients`, `Operator` and `Loads`."""
