"""The paper's experiment: RMSE against SNR for each family of pilots."""
