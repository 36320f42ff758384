export { config, type ConfigOptions, type Server } from './deploy/config/config.js';
export { doctor, type Diagnosis, type DoctorOptions } from './deploy/doctor/doctor.js';
export type { Fault, FaultCode } from './deploy/doctor/faults.js';
