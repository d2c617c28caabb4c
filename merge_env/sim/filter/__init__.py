"""The safety filter: barrier rows, the guard and the QP. It sees a `Situation`, and no road."""
