"""The mathematics of correlated scores, on arrays alone: spectra, decorrelation and the correlated null."""
