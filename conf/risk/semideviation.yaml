# sqrt(E[max(loss - E[loss], 0)^2]).
name: semideviation
