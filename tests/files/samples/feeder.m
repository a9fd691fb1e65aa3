function mpc = feeder
%FEEDER  An invented case in kW and ohms; it's rescaled below [as many are].
%{
mpc.baseMVA = 1;
%}
mpc.version = '2';
mpc.baseMVA = 20/2;
mpc.bus = [ % loads in kW
	10	3	0	0	0	0	1	1	0	20	1	1.05	0.95;
	20	1	1500	600	0	0.5	1	1	0	20	1	1.05	0.95	% no semicolon
	30, 1, 900, 400, 0, 0, 1, 1, 0, 12/sqrt(4), ...
	    1, 1.05, 0.95;
];
mpc.gen = [10	0	0	50/10	-50/10	1.02	10	1	Inf	-Inf];
mpc.branch = [
	10	20	0.8	1.6	0	0	0	0	0	0	1	-360	360;
	20	30	0.4	3.2	0	5	0	0	0.98	0	1	-360	360;
];
mpc.gencost = [2	0	0	3	0	20	0];
mpc.bus_name = {'Évora; 50% [old]'; 'O''Hare'; 'Mill'};

[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, 3:4) = mpc.branch(:, 3:4) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3; heavy = 0;
if heavy
    mpc = scale_load(2, mpc);
end
